/* Loads an MPI library privately and then starts MPI, as Python does for mpi4py. */
#include <dlfcn.h>
#include <stddef.h>

int main(int argc, char** argv) {
  if (argc != 2 || dlopen(argv[1], RTLD_NOW | RTLD_LOCAL) == NULL) return 2;
  int (*start)(int*, char***, int, int*) = dlsym(dlopen(NULL, RTLD_NOW), "MPI_Init_thread");
  int provided = 0;
  return start(NULL, NULL, 0, &provided);
}
