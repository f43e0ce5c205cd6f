// Shell scripts that start jobs with `clf run`, and decide in which order they go on.
#pragma once

#include "tests/tools/service_commands.hpp"

namespace clf::harness {

// Scripts run in a directory of their own, in which `kept` is for a service that outlasts a job.
// They and their jobs have these functions:
//   put TEXT NAME   Writes a file in clf.
//   await COMMAND   Repeats it until it succeeds.
//   held NAME ...   `clf run --data kept ...` in the background, from the present directory.
//                   Returns once the job runs, which waits for `release NAME` and then runs $THEN.
//   release NAME    Lets that job go on, and gives its status.
inline constexpr auto job_prelude = R"sh(
  export PATH=$BUILD/bin:$BUILD/tests/bin:$PATH top=$PWD TMPDIR=$PWD/tmp; kept=$PWD/kept; mkdir -p tmp
  trap 'touch "$top/all.go"; wait; clf stop --data "$kept" >/dev/null 2>&1 || true' EXIT
  put() { echo "$1" | clf cp /dev/stdin "clf:$2"; }
  await() { until "$@"; do sleep 0.02; done; }
  export -f put await
  declare -A held_jobs
  held() {
    clf run --data "$kept" "${@:2}" -n 1 bash -ec \
      'touch "$top/$0.runs"; await test -e "$top/$0.go" -o -e "$top/all.go"; eval "$THEN"' "$1" &
    held_jobs[$1]=$!
    until [ -e "$top/$1.runs" ]; do kill -0 $!; sleep 0.02; done
  }
  release() { touch "$top/$1.go"; wait "${held_jobs[$1]}"; }
  daemons() { pgrep -f "clfd --data $top/.* --role ${1:-}"; }
  export -f daemons
)sh";

struct JobFiles : testing::Test {
  Outcome sh(const std::string& script) const {
    return run({"bash", "-ec", job_prelude + script}, {.environment = {{"BUILD", built("")}},
                                                       .directory = here.path(),
                                                       .timeout = std::chrono::seconds(90)});
  }

  Scratch here;
};

inline auto says(const std::string& pattern) {
  return testing::Field(&Outcome::err, testing::ContainsRegex(pattern));
}

}  // namespace clf::harness
