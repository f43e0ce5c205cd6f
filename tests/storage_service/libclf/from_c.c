/* Uses libclf from strict C99: two writers interleave their letters, and the file is printed. */
#include <clf.h>
#include <stdio.h>
#include <stdlib.h>

static void check(int64_t result) {
  if (result >= 0) return;
  fprintf(stderr, "%s\n", clf_error_message());
  exit(EXIT_FAILURE);
}

int main(void) {
  const char* const hints[] = {"striping_unit=3", NULL};
  const struct clf_pitfalls pairs = {
      .left = 0, .right = 1, .count = 1, .distance = 2, .processes = 2};
  const int fd = clf_open_with_hints("clf:/letters", O_RDWR | O_CREAT | O_TRUNC, 0644, hints);
  check(fd);
  check(clf_set_view(fd, 0, 4, &pairs, 1, 0));
  check(clf_write(fd, "abcdef", 6));
  check(clf_set_view(fd, 0, 4, &pairs, 1, 1));
  check(clf_write(fd, "ABCDEF", 6));

  char text[32] = "";
  struct clf_attributes attributes;
  check(clf_set_strided_view(fd, 0, 1, 1));
  check(clf_read(fd, text, sizeof text - 1));
  check(clf_fstat(fd, &attributes));
  check(clf_close(fd));
  printf("%s %d %d\n", text, (int)attributes.size, S_ISREG(attributes.mode));
  return EXIT_SUCCESS;
}
