/* Every rank writes every Nth double of one file with a single collective call, and reads its
 * share back. The file ends up as the doubles 0, 1, 2 and so on.
 *
 *   mpicc strided.c -o strided && mpiexec -n 4 ./strided FILE
 */
#include <mpi.h>
#include <stdio.h>

enum { count = 1 << 20 };

static double written[count];
static double read_back[count];

int main(int argc, char** argv) {
  int rank = 0;
  int ranks = 0;
  MPI_Init(&argc, &argv);
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  MPI_Comm_size(MPI_COMM_WORLD, &ranks);
  if (argc != 2) {
    if (rank == 0) fprintf(stderr, "usage: %s FILE\n", argv[0]);
    MPI_Finalize();
    return 2;
  }
  for (int i = 0; i < count; ++i) written[i] = (double)i * ranks + rank;

  /* One double, then a gap for those of the other ranks. */
  MPI_Datatype every_nth;
  MPI_Type_create_resized(MPI_DOUBLE, 0, ranks * (MPI_Aint)sizeof(double), &every_nth);
  MPI_Type_commit(&every_nth);

  /* File calls return their errors unless told otherwise. */
  MPI_File_set_errhandler(MPI_FILE_NULL, MPI_ERRORS_ARE_FATAL);
  MPI_File file;
  MPI_File_open(MPI_COMM_WORLD, argv[1], MPI_MODE_CREATE | MPI_MODE_RDWR, MPI_INFO_NULL, &file);
  MPI_File_set_size(file, 0);
  MPI_File_set_view(file, rank * (MPI_Offset)sizeof(double), MPI_DOUBLE, every_nth, "native",
                    MPI_INFO_NULL);
  MPI_File_write_at_all(file, 0, written, count, MPI_DOUBLE, MPI_STATUS_IGNORE);
  MPI_File_read_at_all(file, 0, read_back, count, MPI_DOUBLE, MPI_STATUS_IGNORE);
  MPI_File_close(&file);
  MPI_Type_free(&every_nth);

  int wrong = 0;
  for (int i = 0; i < count; ++i) wrong += read_back[i] != written[i];
  MPI_Allreduce(MPI_IN_PLACE, &wrong, 1, MPI_INT, MPI_SUM, MPI_COMM_WORLD);
  if (rank == 0) printf("%s: %lld doubles, %d wrong\n", argv[1], (long long)count * ranks, wrong);
  MPI_Finalize();
  return wrong != 0;
}
