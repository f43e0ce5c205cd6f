#include "tests/harness/mpi.hpp"

#include <cstdlib>
#include <filesystem>
#include <stdexcept>

namespace clf::harness {
namespace {

std::string mpi_name() {
  const char* name = std::getenv("CLF_TEST_MPI");
  return name ? name : "";
}

// Keeps each MPI off the network, and lets it start more ranks than there are cores, also as root.
const Environment mpi_settings{{"OMPI_ALLOW_RUN_AS_ROOT", "1"},
                               {"OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "1"},
                               {"OMPI_MCA_pml", "ob1"},
                               {"OMPI_MCA_btl", "self,vader"},
                               {"OMPI_MCA_osc", "sm"},
                               {"OMPI_MCA_oob_tcp_if_include", "lo"},
                               {"OMPI_MCA_mpi_yield_when_idle", "1"},
                               {"OMPI_MCA_odls_base_sigkill_timeout", "0"},
                               {"FI_PROVIDER", "tcp"},
                               {"FI_TCP_IFACE", "lo"},
                               {"I_MPI_FABRICS", "shm"},
                               {"I_MPI_HYDRA_IFACE", "lo"},
                               {"I_MPI_PIN", "0"}};
const std::vector<std::string> open_mpi_options{"--oversubscribe", "--bind-to", "none"};

std::string launcher_of(const std::string& mpi) {
  std::string launcher = read_file(built("tests/mpi/" + mpi + "/mpiexec"));
  std::erase(launcher, '\n');
  return launcher;
}

}  // namespace

bool through_adio_driver() {
  return mpi_name().empty();
}

bool on_open_mpi() {
  return mpi_name().ends_with("openmpi");
}

std::string clf_library() {
  // The loader only warns of a missing library, and the test would then run on the MPI's own I/O.
  std::string library = built(through_adio_driver() ? "lib/libclf_romio.so" : "lib/libclf_mpi.so");
  if (!std::filesystem::exists(library)) throw std::runtime_error(library + " is not built");
  return library;
}

std::string mpi_program(const std::string& name) {
  return built(through_adio_driver() ? "tests/bin/" + name
                                     : "tests/mpi/" + mpi_name() + "/" + name);
}

std::string open_mpi_line() {
  std::string line = "env";
  for (const auto& [name, value] : mpi_settings) line += " " + name + "=" + value.value_or("");
  line += " " + launcher_of("openmpi");
  for (const std::string& option : open_mpi_options) line += " " + option;
  return line;
}

Outcome run_mpi(const std::vector<std::string>& command, const MpiOptions& options) {
  std::vector<std::string> words{through_adio_driver() ? CLF_MPIEXEC : launcher_of(mpi_name()),
                                 "-n", std::to_string(options.ranks)};
  if (on_open_mpi()) words.insert(words.end(), open_mpi_options.begin(), open_mpi_options.end());
  if (options.preload) words.insert(words.end(), {"env", "LD_PRELOAD=" + clf_library()});
  words.insert(words.end(), command.begin(), command.end());
  Environment environment = options.environment;
  environment.insert(mpi_settings.begin(), mpi_settings.end());
  if (!options.config_path.empty()) environment.emplace("CLF_CONFIG", options.config_path);
  return run(words, {environment, options.directory, options.timeout});
}

}  // namespace clf::harness
