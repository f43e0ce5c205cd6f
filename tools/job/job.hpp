// What `clf run` or `clf exec` runs while it keeps a service up.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "tools/process/child.hpp"
#include "tools/process/mpiexec.hpp"
#include "tools/process/preload.hpp"
#include "tools/service/job_service.hpp"
#include "tools/terminal/command_line.hpp"

namespace clf {

inline constexpr Option all_option{"all", nullptr,
                                   "send every MPI-IO file to clf, whatever its name"};

// A constructor finds the programs and the library, so that no service is started in vain.
class Job {
 public:
  virtual ~Job() = default;

  // The job's own launcher, which should start the daemons too.
  virtual std::optional<Mpiexec> mpiexec() const = 0;
  // Whether the job may itself use files on this host, as a script does and a launcher does not.
  virtual bool is_script() const { return false; }
  // For when the service is up, and before any file is staged. Throws if the job cannot run.
  virtual void prepare(const DataDirectory& directory, const JobService& service,
                       const StartOptions& options) = 0;
  // Hands signals on to the job, and returns its exit status. `all` stands for `all_option`.
  virtual int run(const std::string& config_path, bool all) const = 0;

 protected:
  // Says why ranks on `hosts` could not reach the service, if that is so.
  static std::optional<std::string> why_out_of_reach(const DataDirectory& directory,
                                                     const Hosts& hosts);
  static void export_variables(const Variables& variables);

  // Whether a program runs below a keeper, which waits for the processes that it leaves.
  enum class Keeping { none, kept };
  // The end of run(). `words` starts with the program's path. A keeper holds `lifeline` open.
  static int run_program(std::vector<std::string> words, ForkMode fork_mode, Keeping keeping,
                         int lifeline = -1);
};

}  // namespace clf
