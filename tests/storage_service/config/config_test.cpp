#include "storage_service/config/config.hpp"

#include <gmock/gmock.h>

#include <filesystem>

#include "base/error.hpp"
#include "tests/harness/scratch.hpp"

namespace clf {
namespace {

namespace fs = std::filesystem;
using harness::read_file;
using harness::write_file;
using testing::AllOf;
using testing::HasSubstr;
using testing::Not;
using testing::Property;
using testing::Throws;

auto fails(Code code, const testing::Matcher<std::string>& message) {
  return Throws<Error>(AllOf(Property(&Error::code, code), Property(&Error::what, message)));
}

// Each character as `width` bytes, which is UTF-16 or UTF-32 for those used here.
std::string widened(std::u16string_view text, size_t width, bool big_endian) {
  std::string bytes;
  for (const uint32_t character : text) {
    for (size_t i = 0; i < width; ++i) {
      bytes += static_cast<char>(character >> 8 * (big_endian ? width - 1 - i : i));
    }
  }
  return bytes;
}

struct ConfigFile : testing::Test {
  Config read(std::string_view contents) const {
    write_file(path, contents);
    return read_config(path);
  }

  harness::Scratch scratch;
  std::string path = scratch / "clf.conf";
  std::string key_path = scratch / "clf.key";
};

TEST_F(ConfigFile, ReadsTheSameHoweverItWasTypedOrSaved) {
  std::vector<std::string> files{
      "servers = 3\ntransport = tcp\n", "\xEF\xBB\xBFservers=3\r\ntransport=tcp",
      "servers 3\rtransport\ttcp\r",
      "# caf\xE9\n\n  SERVERS\t=\t3  # three\nTransport = \"TCP\"\nservers = 3\n\x1A",
      "servers\xC2\xA0=\xC2\xA0+3\ntransport = 'tcp'\n"};
  const std::u16string wide = u"\uFEFFservers = 3\r\n# \u0A0D\r\ntransport = tcp\r\n";
  for (const bool big_endian : {false, true}) {
    files.push_back(widened(wide, 2, big_endian));
    files.push_back(widened(wide.substr(1), 2, big_endian));
    files.push_back(widened(wide, 4, big_endian));
  }
  for (const std::string& file : files) {
    SCOPED_TRACE(testing::PrintToString(file));
    const Config config = read(file);
    EXPECT_EQ(config.servers, 3);
    EXPECT_EQ(config.transport, Transport::tcp);
    EXPECT_EQ(config.timeout, Config().timeout);
  }
}

TEST_F(ConfigFile, ErrorsNameFileLineAndCause) {
  const std::pair<std::string, std::string> cases[] = {
      {"\r\nsevrers = 3", ":2: unknown key: \"sevrers\" is not one of"},
      {"sevrers = 3", "did you mean servers?"},
      {"servers = 0", ":1: servers: \"0\" is not a whole number from 1 to 4096"},
      {"timeout = 5m", ":1: timeout: \"5m\" is not a whole number"},
      {"servers = 2\n\nservers = 3", ":3: servers: line 1 sets it to 2"},
      {"#\nservers", ":2: expected key = value"},
      {"manager = nowhere", ":1: manager: \"nowhere\" is not host:port"},
      {"transport = pigeon", "pigeon"},
      {"rdma_device = mlx5_0:1", "the name of one device"},
      {"rdma_port = 0", "from 1 to 255"},
      {"rdma_method = gahter", "did you mean gather?"},
      {"pin_cache = -1", ":1: pin_cache: "},
      {std::string("servers = 2\nab\0c", 16), ":2: a zero byte"},
      {widened(u"\uFEFF#\n#", 2, false) + "x", ":2: the file starts as UTF-16LE"}};
  for (const auto& row : cases) {
    EXPECT_THAT([&] { read(row.first); },
                fails(Code::invalid_argument, AllOf(HasSubstr(path), HasSubstr(row.second))));
  }
}

TEST_F(ConfigFile, AMissingFileOrADirectoryMeansNoService) {
  EXPECT_THAT([&] { read_config(path); }, fails(Code::unreachable, HasSubstr(path)));
  EXPECT_THAT([&] { read_config(scratch.path()); }, fails(Code::unreachable, HasSubstr(path)));
}

TEST_F(ConfigFile, ReadsBackWhatWasWritten) {
  write_config(path, {"127.0.0.1:4000", 7, Transport::ucx, std::chrono::seconds(9)});
  const Config config = read_config(path);
  EXPECT_EQ(config.manager, "127.0.0.1:4000");
  EXPECT_EQ(config.servers, 7);
  EXPECT_EQ(config.transport, Transport::ucx);
  EXPECT_EQ(config.timeout.count(), 9);
}

TEST_F(ConfigFile, TheSettingsOfTheBackEndsSurviveWriting) {
  const Config typed = read(
      "rdma_device = Rxe0\nrdma_port = 2\nrdma_method = PIECES\npin_cache = 4097\n"
      "registered_memory = 2G\nucx_path = rc\n");
  fs::remove(path);
  write_config(path, typed);
  const TransportSettings settings = read_config(path).transport_settings;
  EXPECT_EQ(settings.rdma_device, "Rxe0");
  EXPECT_EQ(settings.rdma_port, 2);
  EXPECT_EQ(settings.rdma_method, RdmaMethod::pieces);
  EXPECT_EQ(settings.pin_cache, 4097);
  EXPECT_EQ(settings.registered_memory, int64_t{2} << 30);
  EXPECT_EQ(settings.ucx_path, UcxPath::rc);
}

TEST_F(ConfigFile, AChangeKeepsTheUsersLinesAndComments) {
  Config config = read("# mine\nTIMEOUT 5\nManager = 127.0.0.1:1 # old\n");
  config.manager = "127.0.0.1:2";
  config.servers = 4;
  write_config(path, config);
  EXPECT_EQ(read_file(path), "# mine\nTIMEOUT 5\nmanager = 127.0.0.1:2  # old\nservers = 4\n");
  EXPECT_EQ(std::distance(fs::directory_iterator(scratch.path()), {}), 1);
}

TEST_F(ConfigFile, TheKeyIsPrivateAndNeverReplaced) {
  ensure_key(path);
  const std::string first = read_file(key_path);
  EXPECT_EQ(read_key(path).to_hex() + "\n", first);
  EXPECT_EQ(fs::status(key_path).permissions(), fs::perms(0600));
  fs::permissions(key_path, fs::perms(0644));
  ensure_key(path);
  EXPECT_EQ(read_file(key_path), first);
  EXPECT_EQ(fs::status(key_path).permissions(), fs::perms(0600));
}

TEST_F(ConfigFile, AKeyIsReadFromAnyEditorAndNeverQuoted) {
  write_file(key_path, widened(u"\uFEFF " + std::u16string(64, u'A') + u"\r\n\r\n", 2, false));
  EXPECT_THAT(read_key(path).bytes, testing::Each(0xAA));

  write_file(key_path, std::string(63, 'a'));
  const auto silent = AllOf(HasSubstr(key_path), Not(HasSubstr("aaaaaaa")));
  EXPECT_THAT([&] { read_key(path); }, fails(Code::access_denied, silent));
  EXPECT_THAT([&] { read_config(key_path); }, fails(Code::invalid_argument, silent));
}

}  // namespace
}  // namespace clf
