// What the serial build of a program has in the place of MPI. The result tells it from a real one.
int MPI_Waitall(int count, void* requests, void* statuses) {
  return requests == statuses ? 1000 + count : -1;
}
