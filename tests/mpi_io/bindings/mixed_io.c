// Keeps the two files that the arguments name open at once, and takes each through every step
// before the next. A section is 100 ints a rank. File f (0 or 1) ends up with these sections:
//   0, 1  from nonblocking calls through a cyclic view: the int at index i is i + f
//   2     from the shared pointer in rank order: likewise
//   3     from the shared pointer in any order: each rank's number 100 times in a row
//   4     from all ranks at once in atomic mode: one rank's number plus 1 in every other int
#include <mpi.h>

enum { files = 2, n = 100, most_ranks = 8 };

static int rank;
static int ranks;
static MPI_File file[files];

static void set_view(int f, int first, int stride) {
  MPI_Datatype spaced = MPI_DATATYPE_NULL;
  MPI_Type_create_resized(MPI_INT, 0, stride * (MPI_Aint)sizeof(int), &spaced);
  MPI_Type_commit(&spaced);
  MPI_File_set_view(file[f], first * (MPI_Offset)sizeof(int), MPI_INT, spaced, "native",
                    MPI_INFO_NULL);
  MPI_Type_free(&spaced);
}

static void fill(int* numbers, int count, int first, int step) {
  for (int i = 0; i < count; ++i) numbers[i] = first + i * step;
}

// One wait ends the requests of both files.
static void write_nonblocking(void) {
  int numbers[files][2 * n];
  MPI_Request requests[2 * files];
  MPI_Status statuses[2 * files];
  for (int f = 0; f < files; ++f) {
    fill(numbers[f], 2 * n, rank + f, ranks);
    set_view(f, rank, ranks);
    MPI_File_iwrite_at(file[f], 0, numbers[f], n, MPI_INT, &requests[f]);
    MPI_File_iwrite_at_all(file[f], n, numbers[f] + n, n, MPI_INT, &requests[files + f]);
  }
  MPI_Waitall(2 * files, requests, statuses);
}

static void write_by_shared_pointers(void) {
  int numbers[n];
  for (int f = 0; f < files; ++f) {
    set_view(f, 2 * n * ranks, 1);
    fill(numbers, n, (2 * ranks + rank) * n + f, 1);
    MPI_File_write_ordered(file[f], numbers, n, MPI_INT, MPI_STATUS_IGNORE);
  }
  MPI_Barrier(MPI_COMM_WORLD);
  fill(numbers, n, rank, 0);
  for (int f = 0; f < files; ++f) {
    MPI_File_write_shared(file[f], numbers, n, MPI_INT, MPI_STATUS_IGNORE);
  }
}

static void write_atomically(void) {
  int numbers[n * most_ranks / 2];
  fill(numbers, n * ranks / 2, rank + 1, 0);
  for (int f = 0; f < files; ++f) {
    set_view(f, 4 * n * ranks, 2);
    MPI_File_set_atomicity(file[f], 1);
    MPI_File_write_at(file[f], 0, numbers, n * ranks / 2, MPI_INT, MPI_STATUS_IGNORE);
  }
}

int main(int argc, char** argv) {
  MPI_Init(&argc, &argv);
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  MPI_Comm_size(MPI_COMM_WORLD, &ranks);
  if (argc != 1 + files || ranks > most_ranks) MPI_Abort(MPI_COMM_WORLD, 2);
  for (int f = 0; f < files; ++f) {
    const int code = MPI_File_open(MPI_COMM_WORLD, argv[1 + f], MPI_MODE_CREATE | MPI_MODE_RDWR,
                                   MPI_INFO_NULL, &file[f]);
    if (code != MPI_SUCCESS) MPI_Abort(MPI_COMM_WORLD, 1);
    MPI_File_set_errhandler(file[f], MPI_ERRORS_ARE_FATAL);
  }
  write_nonblocking();
  write_by_shared_pointers();
  write_atomically();
  for (int f = 0; f < files; ++f) MPI_File_close(&file[f]);
  MPI_Finalize();
  return 0;
}
