// Runs the main function of a module that it loads privately, as an interpreter loads its bindings.
// This program itself has no MPI.
#include <dlfcn.h>
#include <stdio.h>

int main(int argc, char** argv) {
  void* module = argc > 1 ? dlopen(argv[1], RTLD_NOW | RTLD_LOCAL) : NULL;
  if (module == NULL) return fputs(dlerror(), stderr), 2;
  int (*run)(int, char**) = dlsym(module, "main");
  return run(argc - 1, argv + 1);
}
