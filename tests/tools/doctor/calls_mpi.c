/* A program that needs future_mpi.c. */
int PMPI_Comm_rank(void);

int main(void) {
  return PMPI_Comm_rank();
}
