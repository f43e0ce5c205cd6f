#include "tests/harness/mpi.hpp"

#include <filesystem>
#include <stdexcept>

namespace clf::harness {

Outcome run_mpi(const std::vector<std::string>& command, const MpiOptions& options) {
  std::vector<std::string> words{CLF_MPIEXEC, "-n", std::to_string(options.ranks)};
  if (options.preload) {
    // The loader only warns of a missing library, and the test would then run on stock ROMIO.
    const std::string library = built("lib/libclf_romio.so");
    if (!std::filesystem::exists(library)) throw std::runtime_error(library + " is not built");
    words.insert(words.end(), {"-env", "LD_PRELOAD", library});
  }
  words.insert(words.end(), command.begin(), command.end());
  Environment environment = options.environment;
  if (!options.config_path.empty()) environment.emplace("CLF_CONFIG", options.config_path);
  return run(words, {environment, options.directory, options.timeout});
}

}  // namespace clf::harness
