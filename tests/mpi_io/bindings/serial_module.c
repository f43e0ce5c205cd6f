// A module that is linked with serial_stub.c. It fails unless its call reaches that.
#include <stddef.h>

int MPI_Waitall(int count, void* requests, void* statuses);

int main(void) {
  return MPI_Waitall(7, NULL, NULL) != 1007;
}
