// The little that ROMIO uses of MPL, MPICH's portability layer. The functions are in glue.cpp.
#pragma once

#include <assert.h>
#include <sched.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <strings.h>
#include <sys/param.h>
#include <unistd.h>

#define MPL_MAX MAX
#define MPL_MIN MIN
#define MPL_UNREFERENCED_ARG(argument) (void)(argument)
#define MPL_VG_MEM_INIT(address, size)
#define MPL_aligned_alloc(alignment, size, kind) aligned_alloc(alignment, size)
#define MPL_calloc(count, size, kind) calloc(count, size)
#define MPL_free free
#define MPL_malloc(size, kind) malloc(size)
#define MPL_realloc(address, size, kind) realloc(address, size)
#define MPL_snprintf snprintf
#define MPL_thread_yield sched_yield

// Appends as much of `tail` as fits in the `capacity` bytes of `text`. Returns 0 if all of it did.
int MPL_strnapp(char* text, const char* tail, size_t capacity);
// Writes a name that is unlikely to be in use into `name`, which has PATH_MAX bytes.
void MPL_create_pathname(char* name, const char* directory, const char* prefix, int is_directory);
