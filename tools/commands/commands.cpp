#include "tools/commands/commands.hpp"

#include <cstdlib>

#include "storage_service/client/client.hpp"
#include "tools/copy/vfs.hpp"
#include "tools/process/signals.hpp"
#include "tools/terminal/output.hpp"

namespace clf {

std::string chosen_config_path(const Arguments& arguments) {
  if (arguments.has("data")) return config_path_in(arguments.value("data"));
  try {
    return config_path_from_environment();
  } catch (const Error& error) {
    throw Error(error.code(), "no service is named: give --data DIR, or set CLF_CONFIG");
  }
}

bool is_directory(Client& client, const std::string& path) {
  try {
    return client.look_up(path).directory;
  } catch (const Error& error) {
    if (is_service_outage(error)) throw;
    return false;
  }
}

int for_each_path(std::span<const std::string> paths,
                  const std::function<void(const std::string&)>& action) {
  int status = EXIT_SUCCESS;
  for (const std::string& path : paths) {
    try {
      action(path);
    } catch (const Error& error) {
      throw_if_interrupted();
      if (is_service_outage(error)) throw;
      report(error.what());
      status = EXIT_FAILURE;
    }
  }
  return status;
}

}  // namespace clf
