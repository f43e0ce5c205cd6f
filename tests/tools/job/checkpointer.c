/* Waits for SIGTERM, takes a second to wind down, and then writes a checkpoint: the doubles 0, 1, 2
 * and so on, 2^20 of them for each rank. */
#include <mpi.h>
#include <signal.h>
#include <stdio.h>
#include <unistd.h>

enum { count = 1 << 20 };

static double state[count];
static volatile sig_atomic_t told_to_end;

static void note(int number) {
  told_to_end = number;
}

int main(int argc, char** argv) {
  const struct sigaction action = {.sa_handler = note, .sa_flags = SA_RESTART};
  sigaction(SIGTERM, &action, NULL);
  int rank = 0;
  MPI_Init(&argc, &argv);
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  for (int i = 0; i < count; ++i) state[i] = rank * count + i;

  MPI_File_set_errhandler(MPI_FILE_NULL, MPI_ERRORS_ARE_FATAL);
  MPI_File file;
  MPI_File_open(MPI_COMM_WORLD, argv[1], MPI_MODE_CREATE | MPI_MODE_WRONLY, MPI_INFO_NULL, &file);
  MPI_Barrier(MPI_COMM_WORLD);
  if (rank == 0) puts("computing");
  fflush(stdout);
  while (!told_to_end) usleep(20000);
  for (unsigned left = 1; left > 0;) left = sleep(left);
  MPI_File_write_at_all(file, rank * (MPI_Offset)sizeof state, state, count, MPI_DOUBLE,
                        MPI_STATUS_IGNORE);
  MPI_File_close(&file);
  MPI_Finalize();
  return 0;
}
