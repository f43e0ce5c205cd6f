// How ROMIO is configured inside MPICH on 64-bit Linux with glibc. Running ROMIO's configure script
// would take longer than compiling it, and outside MPICH it gets several of these wrong. Each
// version of ROMIO ignores the names that only another one knows.
#pragma once

#define ROMIO_INSIDE_MPICH 1
#define ROMIO_RUN_ON_LINUX 1

// The drivers that a stock MPICH has.
#define ROMIO_NFS 1
#define ROMIO_TESTFS 1
#define ROMIO_UFS 1

// Codes and texts come from libmpich, so MPI_Error_class and MPI_Error_string know them.
#define MPIO_Err_create_code MPIR_Err_create_code

// Without HAVE_STATUS_SET_BYTES no status has a count.
#define HAVE_STATUS_SET_BYTES 1
#define HAVE_DECL_MPI_COMBINER_HINDEXED_BLOCK 1
#define HAVE_MPI_GREQUEST 1
#define HAVE_MPIX_TYPE_IOV 1
#define HAVE_MPI_INFO 1
#define HAVE_MPI_LONG_LONG_INT 1
#define HAVE_MPI_STATUS_SET_ELEMENTS_X 1

#define HAVE_AIO_H 1
#define HAVE_DECL_PWRITE 1
#define HAVE_FCNTL_H 1
#define HAVE_GCC_ATTRIBUTE 1
#define HAVE_LIMITS_H 1
#define HAVE_LONG_LONG_64 1
#define HAVE_SIGNAL_H 1
#define HAVE_STATFS 1
#define HAVE_STDLIB_H 1
#define HAVE_STRERROR 1
#define HAVE_STRINGS_H 1
#define HAVE_STRING_H 1
#define HAVE_STRUCT_AIOCB_AIO_FILDES 1
#define HAVE_STRUCT_AIOCB_AIO_REQPRIO 1
#define HAVE_STRUCT_AIOCB_AIO_SIGEVENT 1
#define HAVE_STRUCT_STATFS 1
#define HAVE_STRUCT_STATFS_F_TYPE 1
#define HAVE_SYS_PARAM_H 1
#define HAVE_SYS_STAT_H 1
#define HAVE_SYS_TYPES_H 1
#define HAVE_SYS_VFS_H 1
#define HAVE_UNISTD_H 1
#define INT_LT_POINTER 1
#define ROMIO_HAVE_STRUCT_STATFS_WITH_F_TYPE 1
#define ROMIO_HAVE_WORKING_AIO 1

// Gives MPI's functions default visibility, whatever the compiler is told.
#define HAVE_VISIBILITY 1
