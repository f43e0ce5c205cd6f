// Runs the main functions of modules that it loads privately, as an interpreter loads its bindings.
// The arguments are the modules, and then two that each of them gets. It has no MPI of its own.
#include <dlfcn.h>
#include <stdio.h>

int main(int argc, char** argv) {
  for (int i = 1; i < argc - 2; ++i) {
    void* module = dlopen(argv[i], RTLD_NOW | RTLD_LOCAL);
    if (module == NULL) return fputs(dlerror(), stderr), 2;
    int (*run)(int, char**) = dlsym(module, "main");
    if (run(3, argv + argc - 3) != 0) return fprintf(stderr, "%s failed\n", argv[i]), 1;
  }
  return 0;
}
