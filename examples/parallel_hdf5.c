/* Writes four matrices to an HDF5 file in parallel, contiguous and chunked, each collectively and
 * independently. The ranks hold narrow bands of columns in turn. It then opens the file again and
 * checks every matrix, this time with a block of rows on each rank.
 *
 *   h5pcc parallel_hdf5.c -o parallel_hdf5 && mpiexec -n 4 ./parallel_hdf5 FILE
 */
#include <hdf5.h>
#include <mpi.h>
#include <stdio.h>

enum { rows = 203, columns = 300, band = 3, matrices = 4 };

typedef struct {
  const char* name;
  H5D_layout_t layout;
  H5FD_mpio_xfer_t transfer;
} Matrix;

static const Matrix all_matrices[matrices] = {
    {"contiguous_collective", H5D_CONTIGUOUS, H5FD_MPIO_COLLECTIVE},
    {"contiguous_independent", H5D_CONTIGUOUS, H5FD_MPIO_INDEPENDENT},
    {"chunked_collective", H5D_CHUNKED, H5FD_MPIO_COLLECTIVE},
    {"chunked_independent", H5D_CHUNKED, H5FD_MPIO_INDEPENDENT},
};

/* Memory has the shape of the file, so one selection serves for both. */
static const hsize_t shape[2] = {rows, columns};
static double cells[rows][columns];
static int rank;
static int ranks;

static double cell_value(int matrix, int row, int column) {
  return matrix * 1e6 + row * 1e3 + column + 0.5;
}

static herr_t print_and_abort(hid_t errors, void* unused) {
  (void)unused;
  H5Eprint2(errors, stderr);
  return MPI_Abort(MPI_COMM_WORLD, 1);
}

static hid_t transfer_list(int matrix) {
  const hid_t list = H5Pcreate(H5P_DATASET_XFER);
  H5Pset_dxpl_mpio(list, all_matrices[matrix].transfer);
  return list;
}

static void write_matrix(hid_t file, int matrix) {
  const hid_t creation = H5Pcreate(H5P_DATASET_CREATE);
  if (all_matrices[matrix].layout == H5D_CHUNKED) H5Pset_chunk(creation, 2, (hsize_t[]){48, 70});
  const hid_t space = H5Screate_simple(2, shape, NULL);
  const hid_t dataset = H5Dcreate2(file, all_matrices[matrix].name, H5T_IEEE_F64LE, space,
                                   H5P_DEFAULT, creation, H5P_DEFAULT);

  for (int row = 0; row < rows; ++row) {
    for (int column = 0; column < columns; ++column) {
      cells[row][column] = column / band % ranks == rank ? cell_value(matrix, row, column) : -1;
    }
  }
  const hsize_t start[2] = {0, (hsize_t)rank * band};
  const hsize_t stride[2] = {1, (hsize_t)ranks * band};
  const hsize_t count[2] = {1, (columns / band + ranks - 1 - rank) / ranks};
  const hsize_t block[2] = {rows, band};
  H5Sselect_hyperslab(space, H5S_SELECT_SET, start, stride, count, block);
  const hid_t transfer = transfer_list(matrix);
  H5Dwrite(dataset, H5T_NATIVE_DOUBLE, space, space, transfer, cells);

  H5Pclose(transfer);
  H5Dclose(dataset);
  H5Sclose(space);
  H5Pclose(creation);
}

static int count_wrong_cells(hid_t file, int matrix) {
  const int first = rows * rank / ranks;
  const int last = rows * (rank + 1) / ranks;
  const hid_t dataset = H5Dopen2(file, all_matrices[matrix].name, H5P_DEFAULT);
  const hid_t space = H5Dget_space(dataset);
  H5Sselect_hyperslab(space, H5S_SELECT_SET, (hsize_t[]){first, 0}, NULL,
                      (hsize_t[]){last - first, columns}, NULL);
  const hid_t transfer = transfer_list(matrix);
  H5Dread(dataset, H5T_NATIVE_DOUBLE, space, space, transfer, cells);
  H5Pclose(transfer);
  H5Sclose(space);
  H5Dclose(dataset);

  int wrong = 0;
  for (int row = first; row < last; ++row) {
    for (int column = 0; column < columns; ++column) {
      wrong += cells[row][column] != cell_value(matrix, row, column);
    }
  }
  return wrong;
}

int main(int argc, char** argv) {
  MPI_Init(&argc, &argv);
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  MPI_Comm_size(MPI_COMM_WORLD, &ranks);
  if (argc != 2) {
    if (rank == 0) fprintf(stderr, "usage: %s FILE\n", argv[0]);
    MPI_Finalize();
    return 2;
  }
  H5Eset_auto2(H5E_DEFAULT, print_and_abort, NULL);
  const hid_t access = H5Pcreate(H5P_FILE_ACCESS);
  H5Pset_fapl_mpio(access, MPI_COMM_WORLD, MPI_INFO_NULL);

  hid_t file = H5Fcreate(argv[1], H5F_ACC_TRUNC, H5P_DEFAULT, access);
  for (int matrix = 0; matrix < matrices; ++matrix) write_matrix(file, matrix);
  H5Fclose(file);

  int wrong = 0;
  file = H5Fopen(argv[1], H5F_ACC_RDONLY, access);
  for (int matrix = 0; matrix < matrices; ++matrix) wrong += count_wrong_cells(file, matrix);
  H5Fclose(file);
  H5Pclose(access);

  MPI_Allreduce(MPI_IN_PLACE, &wrong, 1, MPI_INT, MPI_SUM, MPI_COMM_WORLD);
  if (rank == 0) printf("%s: %d matrices, %d wrong cells\n", argv[1], matrices, wrong);
  MPI_Finalize();
  return wrong != 0;
}
