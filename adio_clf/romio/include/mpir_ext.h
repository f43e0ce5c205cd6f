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

// Since MPICH 4.3, ROMIO asks for a copy in host memory of a buffer that lies on a GPU. libmpich
// hides the functions that can tell, so every buffer counts as host memory and has no copy.
#define MPIR_Ext_gpu_host_alloc(buffer, count, type) NULL
#define MPIR_Ext_gpu_host_swap(buffer, count, type) NULL
#define MPIR_Ext_gpu_host_free(copy, count, type)
#define MPIR_Ext_gpu_swap_back(copy, buffer, count, type)
