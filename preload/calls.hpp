// The MPI calls that libclf_mpi.so defines, each under its MPI_ and its PMPI_ name. The lists apply
// a macro to each call.
//
// Left to the MPI are the calls that only convert a file handle or set, get or call its error
// handler: a clf file's handle is one that the MPI has made.
#pragma once

// clang-format off
// The first of these calls loads the front.
#define CLF_OPENING_CALLS(X) X(File_open) X(File_delete) X(File_create_errhandler)

// Their first argument is a file, and they move no data.
#define CLF_CONTROL_CALLS(X)                                                                    \
  X(File_get_amode) X(File_get_atomicity) X(File_get_byte_offset) X(File_get_group)             \
  X(File_get_info) X(File_get_position) X(File_get_position_shared) X(File_get_size)            \
  X(File_get_view) X(File_preallocate) X(File_seek) X(File_seek_shared) X(File_set_atomicity)   \
  X(File_set_info) X(File_set_size) X(File_set_view) X(File_sync)

#define CLF_SPLIT_END_CALLS(X)                                                   \
  X(File_read_all_end) X(File_read_at_all_end) X(File_read_ordered_end)          \
  X(File_write_all_end) X(File_write_at_all_end) X(File_write_ordered_end)

// X(name, direction, where it starts, its kind). Each also has a form with the suffix _c.
#define CLF_DATA_CALLS(X) CLF_DATA_CALLS_OF(X, read) CLF_DATA_CALLS_OF(X, write)
#define CLF_DATA_CALLS_OF(X, verb)                                           \
  X(File_##verb, verb, individual_pointer, independent)                      \
  X(File_##verb##_at, verb, position, independent)                           \
  X(File_##verb##_shared, verb, shared_pointer, independent)                 \
  X(File_##verb##_all, verb, individual_pointer, collective)                 \
  X(File_##verb##_at_all, verb, position, collective)                        \
  X(File_##verb##_ordered, verb, shared_pointer, collective)                 \
  X(File_i##verb, verb, individual_pointer, nonblocking_independent)         \
  X(File_i##verb##_at, verb, position, nonblocking_independent)              \
  X(File_i##verb##_shared, verb, shared_pointer, nonblocking_independent)    \
  X(File_i##verb##_all, verb, individual_pointer, nonblocking_collective)    \
  X(File_i##verb##_at_all, verb, position, nonblocking_collective)           \
  X(File_##verb##_all_begin, verb, individual_pointer, split_collective)     \
  X(File_##verb##_at_all_begin, verb, position, split_collective)            \
  X(File_##verb##_ordered_begin, verb, shared_pointer, split_collective)

#define CLF_COMPLETION_CALLS(X)                                                        \
  X(Wait) X(Waitany) X(Waitall) X(Waitsome) X(Test) X(Testany) X(Testall) X(Testsome)  \
  X(Request_free) X(Request_get_status)

// The front makes these itself under an MPI that lacks them.
#define CLF_STATUSES_CALLS(X) \
  X(Request_get_status_all) X(Request_get_status_any) X(Request_get_status_some)

// All calls. DATA gets those of CLF_DATA_CALLS, and X the others.
#define CLF_ALL_CALLS(X, DATA)                                                     \
  CLF_OPENING_CALLS(X) CLF_CONTROL_CALLS(X) CLF_SPLIT_END_CALLS(X)                 \
  CLF_COMPLETION_CALLS(X) CLF_STATUSES_CALLS(X) CLF_DATA_CALLS(DATA)               \
  X(File_close) X(File_get_type_extent) X(File_get_type_extent_c) X(Info_set) \
  X(Error_string)
// clang-format on
