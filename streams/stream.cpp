// The public Stream: elemental calls, and text.
#include <array>
#include <cstdarg>
#include <cstdio>
#include <exception>

#include "streams/session.hpp"

namespace clf::streams {
namespace {

constexpr size_t text_chunk = 64;

void check_pointer(const void* pointer) {
  if (pointer == nullptr) fail(Code::invalid_argument, "the pointer is null");
}

// A VP's stream as the C library reads it. An exception must not pass through that library.
struct Source {
  static ssize_t read(void* cookie, char* data, size_t size) {
    Source& source = *static_cast<Source*>(cookie);
    try {
      return static_cast<ssize_t>(
          source.cursors.read(source.vp, std::as_writable_bytes(std::span(data, size))));
    } catch (const std::exception&) {
      source.failure = std::current_exception();
      return -1;
    }
  }
  // Serves only ftello, which asks where the reading has got to.
  static int tell(void* cookie, off64_t* offset, int whence) {
    const Source& source = *static_cast<Source*>(cookie);
    if (*offset != 0 || whence != SEEK_CUR) return -1;
    *offset = source.cursors.tell(source.vp);
    return 0;
  }

  Cursors& cursors;
  int64_t vp;
  std::exception_ptr failure;
};

int scan_stream(Cursors& cursors, int64_t vp, const char* format, va_list arguments) {
  Source source{cursors, vp};
  std::array<char, text_chunk> buffer{};
  const std::unique_ptr<FILE, int (*)(FILE*)> file(
      fopencookie(&source, "r", {.read = Source::read, .seek = Source::tell}), std::fclose);
  if (!file) throw std::bad_alloc();
  std::setvbuf(file.get(), buffer.data(), _IOFBF, buffer.size());
  const int converted = std::vfscanf(file.get(), format, arguments);
  if (source.failure) std::rethrow_exception(source.failure);
  const off_t consumed_to = ftello(file.get());
  if (consumed_to < 0) fail(Code::io, "the C library lost the position of a scan");
  cursors.seek(vp, consumed_to);
  return converted;
}

// Ends a va_list on every way out.
struct Arguments {
  ~Arguments() { va_end(list); }

  va_list list;
};

}  // namespace

Stream::Stream(std::shared_ptr<Session> session, int64_t local_vp)
    : session_(std::move(session)), local_vp_(local_vp) {}

void Stream::write(const void* data, size_t size) {
  session_of(session_).elemental([&](Streams& streams) {
    if (size > 0) check_pointer(data);
    streams.write_one(local_vp_, {static_cast<const std::byte*>(data), size});
  });
}

size_t Stream::read(void* data, size_t size) {
  return session_of(session_).elemental([&](Streams& streams) {
    if (size > 0) check_pointer(data);
    return streams.cursors().read(local_vp_, {static_cast<std::byte*>(data), size});
  });
}

void Stream::seek(int64_t offset, From from) {
  session_of(session_).elemental(
      [&](Streams& streams) { streams.seek_one(local_vp_, offset, from); });
}

int Stream::print(const char* format, ...) {
  Arguments arguments;
  va_start(arguments.list, format);
  return session_of(session_).elemental([&](Streams& streams) {
    check_pointer(format);
    char* text = nullptr;
    const int length = vasprintf(&text, format, arguments.list);
    if (length < 0) fail(Code::invalid_argument, "the text for '{}' cannot be formatted", format);
    const std::unique_ptr<char, void (*)(void*)> owner(text, std::free);
    streams.write_one(local_vp_, std::as_bytes(std::span(text, length)));
    return length;
  });
}

int Stream::scan(const char* format, ...) {
  Arguments arguments;
  va_start(arguments.list, format);
  return session_of(session_).elemental([&](Streams& streams) {
    check_pointer(format);
    return scan_stream(streams.cursors(), local_vp_, format, arguments.list);
  });
}

std::optional<std::string> Stream::read_line() {
  if (eof()) return std::nullopt;
  return session_of(session_).elemental([&](Streams& streams) {
    std::string line;
    for (std::byte next{}; streams.cursors().read(local_vp_, {&next, 1}) == 1;) {
      if (next == std::byte{'\n'}) break;
      line += static_cast<char>(next);
    }
    return line;
  });
}

int64_t Stream::tell() const {
  return session_of(session_).elemental(
      [&](Streams& streams) { return streams.cursors().tell(local_vp_); });
}

int64_t Stream::size() const {
  return session_of(session_).elemental(
      [&](Streams& streams) { return streams.cursors().size(local_vp_); });
}

bool Stream::eof() const {
  return tell() >= size();
}

}  // namespace clf::streams
