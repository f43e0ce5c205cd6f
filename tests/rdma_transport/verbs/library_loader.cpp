// Loads libclf as an interpreter would, and writes a buffer twice and then once with new pages.
#include <dlfcn.h>
#include <sys/mman.h>

#include <cstdio>
#include <cstring>

#include "storage_service/libclf/clf.h"

int main(int /*argc*/, char** argv) {
  void* library = dlopen(argv[1], RTLD_NOW | RTLD_LOCAL);
  if (library == nullptr) return std::puts(dlerror());
  const auto open = reinterpret_cast<decltype(&clf_open)>(dlsym(library, "clf_open"));
  const auto write = reinterpret_cast<decltype(&clf_pwrite)>(dlsym(library, "clf_pwrite"));
  const auto read = reinterpret_cast<decltype(&clf_pread)>(dlsym(library, "clf_pread"));

  constexpr ssize_t size = 1 << 20;
  const auto map = [](void* where, int flags, int value) {
    return std::memset(
        mmap(where, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | flags, -1, 0),
        value, size);
  };
  void* buffer = map(nullptr, 0, 'a');
  const int file = open("clf:/loaded", O_RDWR | O_CREAT, 0600);
  bool good = true;
  for (int round = 0; round < 3; ++round) {
    if (round == 2) {
      munmap(buffer, size);
      map(buffer, MAP_FIXED, 'b');
    }
    good = good && write(file, buffer, size, 0) == size;
  }
  char last = 0;
  good = good && read(file, &last, 1, size - 1) == 1 && last == 'b';

  // The unmapping waits for the library's thread, whose code must not have gone.
  dlclose(library);
  munmap(buffer, size);
  return good ? 0 : 1;
}
