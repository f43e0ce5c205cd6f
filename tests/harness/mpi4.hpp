// Lets a test use the large-count calls of MPI 4 under an MPI that lacks them.
#pragma once

#include <mpi.h>

#if MPI_VERSION < 4
#define MPI_Type_contiguous_c MPI_Type_contiguous
#define MPI_Type_create_darray_c MPI_Type_create_darray
#define MPI_Type_create_hindexed_block_c MPI_Type_create_hindexed_block
#define MPI_Type_create_hindexed_c MPI_Type_create_hindexed
#define MPI_Type_create_hvector_c MPI_Type_create_hvector
#define MPI_Type_create_indexed_block_c MPI_Type_create_indexed_block
#define MPI_Type_create_resized_c MPI_Type_create_resized
#define MPI_Type_create_struct_c MPI_Type_create_struct
#define MPI_Type_create_subarray_c MPI_Type_create_subarray
#define MPI_Type_indexed_c MPI_Type_indexed
#define MPI_Type_vector_c MPI_Type_vector

// Weak, as in a binding that is built for several MPIs. libclf_mpi.so defines them, for counts that
// fit an int.
extern "C" {
[[gnu::weak]] int MPI_File_get_type_extent_c(MPI_File, MPI_Datatype, MPI_Count*);
[[gnu::weak]] int MPI_File_iread_shared_c(MPI_File, void*, MPI_Count, MPI_Datatype, MPI_Request*);
[[gnu::weak]] int MPI_File_iwrite_shared_c(MPI_File, const void*, MPI_Count, MPI_Datatype,
                                           MPI_Request*);
[[gnu::weak]] int MPI_File_read_at_all_c(MPI_File, MPI_Offset, void*, MPI_Count, MPI_Datatype,
                                         MPI_Status*);
[[gnu::weak]] int MPI_File_read_shared_c(MPI_File, void*, MPI_Count, MPI_Datatype, MPI_Status*);
[[gnu::weak]] int MPI_File_write_all_begin_c(MPI_File, const void*, MPI_Count, MPI_Datatype);
[[gnu::weak]] int MPI_File_write_ordered_begin_c(MPI_File, const void*, MPI_Count, MPI_Datatype);
[[gnu::weak]] int MPI_File_write_ordered_c(MPI_File, const void*, MPI_Count, MPI_Datatype,
                                           MPI_Status*);
}
#endif
