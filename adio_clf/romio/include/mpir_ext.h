// What ROMIO asks of the MPICH around it. libmpich hides its own versions; ours are in glue.cpp.
#pragma once

#include <assert.h>
#include <mpi.h>

#define MPIR_Ext_assert assert

int MPIR_Ext_init(void);
void MPIR_Ext_cs_enter(void);
void MPIR_Ext_cs_exit(void);
// MPI_SUCCESS, or an error code that no handler has seen yet.
int MPIR_Ext_datatype_iscommitted(MPI_Datatype type);
