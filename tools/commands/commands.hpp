// The subcommands of `clf`, and what those that act as a client share.
#pragma once

#include <functional>
#include <span>
#include <string>
#include <vector>

#include "tools/terminal/command_line.hpp"

namespace clf {

class Client;
struct StartOptions;

Command start_command();
Command stop_command();
Command status_command();
Command run_command();
Command exec_command();
Command drain_command();
Command env_command();
Command doctor_command();
Command ls_command();
Command cp_command();
Command rm_command();
Command mkdir_command();
Command stat_command();
Command relayout_command();
Command mount_command();
Command unmount_command();
Command mv_command();
Command cat_command();
Command df_command();
Command fsck_command();
// `commands` must outlive the result, and be complete by the time it runs.
Command completion_command(const std::vector<Command>& commands);

// The options that `clf start`, `clf run` and `clf exec` share.
std::vector<Option> start_option_list();
// Also reads the host file, and looks for a batch job's nodes.
StartOptions parse_start_options(const Arguments& arguments);

inline constexpr Option service_option{"data", "DIR",
                                       "the service's directory (default: as in CLF_CONFIG)"};

// The configuration that `service_option` or else CLF_CONFIG names.
std::string chosen_config_path(const Arguments& arguments);

// Follows links. False also for a path that leads nowhere.
bool is_directory(Client& client, const std::string& path);

// Reports each path on which `action` fails and goes on, unless the service itself is the cause.
// Returns the exit status.
int for_each_path(std::span<const std::string> paths,
                  const std::function<void(const std::string&)>& action);

}  // namespace clf
