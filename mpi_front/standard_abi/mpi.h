// What clf uses of MPI's standard ABI. The values are those that "MPI: A Message-Passing Interface
// Standard, Version 5.0" fixes, so a front for that ABI builds where no MPI has it yet.
// scripts/check-mpis compares them with a real mpi.h.
#pragma once

#include <cstdint>

using MPI_Aint = intptr_t;
using MPI_Offset = int64_t;
using MPI_Count = int64_t;

using MPI_Comm = struct MPI_ABI_Comm*;
using MPI_Datatype = struct MPI_ABI_Datatype*;
using MPI_Errhandler = struct MPI_ABI_Errhandler*;
using MPI_File = struct MPI_ABI_File*;
using MPI_Group = struct MPI_ABI_Group*;
using MPI_Info = struct MPI_ABI_Info*;
using MPI_Op = struct MPI_ABI_Op*;
using MPI_Request = struct MPI_ABI_Request*;

struct MPI_Status {
  int MPI_SOURCE;
  int MPI_TAG;
  int MPI_ERROR;
  int hidden[5];
};

#define MPI_SUM MPI_Op(0x21)
#define MPI_MIN MPI_Op(0x22)
#define MPI_COMM_NULL MPI_Comm(0x100)
#define MPI_COMM_SELF MPI_Comm(0x102)
#define MPI_FILE_NULL MPI_File(0x118)
#define MPI_INFO_NULL MPI_Info(0x130)
#define MPI_ERRORS_ARE_FATAL MPI_Errhandler(0x141)
#define MPI_ERRORS_RETURN MPI_Errhandler(0x143)
#define MPI_REQUEST_NULL MPI_Request(0x180)

#define MPI_DATATYPE_NULL MPI_Datatype(0x200)
#define MPI_INT MPI_Datatype(0x209)
#define MPI_LONG MPI_Datatype(0x20a)
#define MPI_UNSIGNED_LONG MPI_Datatype(0x20e)
#define MPI_C_FLOAT_COMPLEX MPI_Datatype(0x212)
#define MPI_CXX_FLOAT_COMPLEX MPI_Datatype(0x213)
#define MPI_DOUBLE MPI_Datatype(0x214)
#define MPI_C_DOUBLE_COMPLEX MPI_Datatype(0x216)
#define MPI_CXX_DOUBLE_COMPLEX MPI_Datatype(0x217)
#define MPI_LOGICAL MPI_Datatype(0x218)
#define MPI_COMPLEX MPI_Datatype(0x21b)
#define MPI_DOUBLE_COMPLEX MPI_Datatype(0x21d)
#define MPI_LONG_DOUBLE MPI_Datatype(0x220)
#define MPI_C_LONG_DOUBLE_COMPLEX MPI_Datatype(0x224)
#define MPI_CXX_LONG_DOUBLE_COMPLEX MPI_Datatype(0x225)
#define MPI_FLOAT_INT MPI_Datatype(0x228)
#define MPI_DOUBLE_INT MPI_Datatype(0x229)
#define MPI_LONG_INT MPI_Datatype(0x22a)
#define MPI_2INT MPI_Datatype(0x22b)
#define MPI_SHORT_INT MPI_Datatype(0x22c)
#define MPI_LONG_DOUBLE_INT MPI_Datatype(0x22d)
#define MPI_2REAL MPI_Datatype(0x230)
#define MPI_2DOUBLE_PRECISION MPI_Datatype(0x231)
#define MPI_2INTEGER MPI_Datatype(0x232)
#define MPI_C_BOOL MPI_Datatype(0x238)
#define MPI_CXX_BOOL MPI_Datatype(0x239)
#define MPI_WCHAR MPI_Datatype(0x23c)
#define MPI_BYTE MPI_Datatype(0x247)
#define MPI_INT32_T MPI_Datatype(0x250)
#define MPI_INT64_T MPI_Datatype(0x258)

#define MPI_SUCCESS 0
#define MPI_ERR_COUNT 2
#define MPI_ERR_TYPE 3
#define MPI_ERR_ARG 13
#define MPI_ERR_OTHER 16
#define MPI_ERR_IN_STATUS 19
#define MPI_ERR_ACCESS 20
#define MPI_ERR_AMODE 21
#define MPI_ERR_BAD_FILE 23
#define MPI_ERR_CONVERSION 25
#define MPI_ERR_FILE_EXISTS 28
#define MPI_ERR_FILE_IN_USE 29
#define MPI_ERR_FILE 30
#define MPI_ERR_INFO_VALUE 33
#define MPI_ERR_INFO 34
#define MPI_ERR_IO 35
#define MPI_ERR_NO_MEM 39
#define MPI_ERR_NOT_SAME 40
#define MPI_ERR_NO_SPACE 41
#define MPI_ERR_NO_SUCH_FILE 42
#define MPI_ERR_QUOTA 44
#define MPI_ERR_READ_ONLY 45
#define MPI_ERR_UNSUPPORTED_DATAREP 54
#define MPI_ERR_UNSUPPORTED_OPERATION 55

#define MPI_MODE_APPEND 1
#define MPI_MODE_CREATE 2
#define MPI_MODE_DELETE_ON_CLOSE 4
#define MPI_MODE_EXCL 8
#define MPI_MODE_RDONLY 16
#define MPI_MODE_RDWR 32
#define MPI_MODE_SEQUENTIAL 64
#define MPI_MODE_WRONLY 256
#define MPI_SEEK_CUR 401
#define MPI_SEEK_END 402
#define MPI_SEEK_SET 403
#define MPI_DISPLACEMENT_CURRENT (-1)

#define MPI_ORDER_C 12
#define MPI_DISTRIBUTE_NONE 16
#define MPI_DISTRIBUTE_CYCLIC 18
#define MPI_DISTRIBUTE_DFLT_DARG 19
#define MPI_COMBINER_NAMED 101
#define MPI_COMBINER_DUP 102
#define MPI_COMBINER_CONTIGUOUS 103
#define MPI_COMBINER_VECTOR 104
#define MPI_COMBINER_HVECTOR 105
#define MPI_COMBINER_INDEXED 106
#define MPI_COMBINER_HINDEXED 107
#define MPI_COMBINER_INDEXED_BLOCK 108
#define MPI_COMBINER_HINDEXED_BLOCK 109
#define MPI_COMBINER_STRUCT 110
#define MPI_COMBINER_SUBARRAY 111
#define MPI_COMBINER_DARRAY 112
#define MPI_COMBINER_F90_REAL 113
#define MPI_COMBINER_F90_COMPLEX 114
#define MPI_COMBINER_F90_INTEGER 115
#define MPI_COMBINER_RESIZED 116

#define MPI_ANY_SOURCE (-1)
#define MPI_ANY_TAG (-2)
#define MPI_UNDEFINED (-32766)
#define MPI_KEYVAL_INVALID 0
#define MPI_MAX_ERROR_STRING 512
#define MPI_MAX_INFO_KEY 256
#define MPI_MAX_INFO_VAL 1024
#define MPI_MAX_OBJECT_NAME 128
#define MPI_IN_PLACE reinterpret_cast<void*>(1)
#define MPI_STATUS_IGNORE static_cast<MPI_Status*>(nullptr)
#define MPI_STATUSES_IGNORE static_cast<MPI_Status*>(nullptr)
#define MPI_COMM_NULL_COPY_FN nullptr
#define MPI_TYPE_NULL_COPY_FN nullptr

extern "C" {
using MPI_File_errhandler_function = void(MPI_File*, int*, ...);

int PMPI_Initialized(int*);
int PMPI_Finalized(int*);

int PMPI_Errhandler_free(MPI_Errhandler*);
int PMPI_Error_class(int, int*);
int PMPI_Error_string(int, char*, int*);

int PMPI_Comm_create_keyval(int (*)(MPI_Comm, int, void*, void*, void*, int*),
                            int (*)(MPI_Comm, int, void*, void*), int*, void*);
int PMPI_Comm_dup(MPI_Comm, MPI_Comm*);
int PMPI_Comm_free(MPI_Comm*);
int PMPI_Comm_free_keyval(int*);
int PMPI_Comm_group(MPI_Comm, MPI_Group*);
int PMPI_Comm_idup(MPI_Comm, MPI_Comm*, MPI_Request*);
int PMPI_Comm_rank(MPI_Comm, int*);
int PMPI_Comm_set_attr(MPI_Comm, int, void*);
int PMPI_Comm_set_errhandler(MPI_Comm, MPI_Errhandler);
int PMPI_Comm_size(MPI_Comm, int*);
int PMPI_Comm_split(MPI_Comm, int, int, MPI_Comm*);
int PMPI_Comm_test_inter(MPI_Comm, int*);

int PMPI_Iallgather(const void*, int, MPI_Datatype, void*, int, MPI_Datatype, MPI_Comm,
                    MPI_Request*);
int PMPI_Iallgatherv(const void*, int, MPI_Datatype, void*, const int*, const int*, MPI_Datatype,
                     MPI_Comm, MPI_Request*);
int PMPI_Iallreduce(const void*, void*, int, MPI_Datatype, MPI_Op, MPI_Comm, MPI_Request*);
int PMPI_Ibarrier(MPI_Comm, MPI_Request*);
int PMPI_Ibcast(void*, int, MPI_Datatype, int, MPI_Comm, MPI_Request*);
int PMPI_Igatherv(const void*, int, MPI_Datatype, void*, const int*, const int*, MPI_Datatype, int,
                  MPI_Comm, MPI_Request*);

int PMPI_File_call_errhandler(MPI_File, int);
int PMPI_File_close(MPI_File*);
int PMPI_File_get_errhandler(MPI_File, MPI_Errhandler*);
int PMPI_File_open(MPI_Comm, const char*, int, MPI_Info, MPI_File*);
int PMPI_File_set_errhandler(MPI_File, MPI_Errhandler);

int PMPI_Info_create(MPI_Info*);
int PMPI_Info_free(MPI_Info*);
int PMPI_Info_get(MPI_Info, const char*, int, char*, int*);
int PMPI_Info_get_nkeys(MPI_Info, int*);
int PMPI_Info_get_nthkey(MPI_Info, int, char*);
int PMPI_Info_set(MPI_Info, const char*, const char*);

int PMPI_Grequest_complete(MPI_Request);
int PMPI_Grequest_start(int (*)(void*, MPI_Status*), int (*)(void*), int (*)(void*, int), void*,
                        MPI_Request*);
int PMPI_Request_free(MPI_Request*);
int PMPI_Request_get_status(MPI_Request, int*, MPI_Status*);
int PMPI_Status_set_cancelled(MPI_Status*, int);
int PMPI_Status_set_elements_x(MPI_Status*, MPI_Datatype, MPI_Count);
int PMPI_Test(MPI_Request*, int*, MPI_Status*);
int PMPI_Testall(int, MPI_Request*, int*, MPI_Status*);
int PMPI_Testany(int, MPI_Request*, int*, int*, MPI_Status*);
int PMPI_Testsome(int, MPI_Request*, int*, int*, MPI_Status*);

int PMPI_Pack(const void*, int, MPI_Datatype, void*, int, int*, MPI_Comm);
int PMPI_Pack_size(int, MPI_Datatype, MPI_Comm, int*);
int PMPI_Type_commit(MPI_Datatype*);
int PMPI_Type_contiguous(int, MPI_Datatype, MPI_Datatype*);
int PMPI_Type_create_keyval(int (*)(MPI_Datatype, int, void*, void*, void*, int*),
                            int (*)(MPI_Datatype, int, void*, void*), int*, void*);
int PMPI_Type_free(MPI_Datatype*);
int PMPI_Type_get_attr(MPI_Datatype, int, void*, int*);
int PMPI_Type_get_contents(MPI_Datatype, int, int, int, int*, MPI_Aint*, MPI_Datatype*);
int PMPI_Type_get_envelope(MPI_Datatype, int*, int*, int*, int*);
int PMPI_Type_get_extent_x(MPI_Datatype, MPI_Count*, MPI_Count*);
int PMPI_Type_get_name(MPI_Datatype, char*, int*);
int PMPI_Type_get_true_extent_x(MPI_Datatype, MPI_Count*, MPI_Count*);
int PMPI_Type_set_attr(MPI_Datatype, int, void*);
int PMPI_Type_size_x(MPI_Datatype, MPI_Count*);
}
