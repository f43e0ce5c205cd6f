// A dynamically linked program with the ELF note that Go's linker gives its own.
#include <elf.h>

__attribute__((section(".note.go.buildid"), used, aligned(4))) static const struct {
  Elf64_Nhdr header;
  char owner[4];
  char id[4];
} note = {{.n_namesz = 4, .n_descsz = 4, .n_type = 4}, "Go", "id"};

int main(void) {
  return 0;
}
