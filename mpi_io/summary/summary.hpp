// The text that the hint clf_summary asks for at close, made of the statistics of all ranks.
#pragma once

#include "mpi_io/summary/hint_log.hpp"

namespace clf {

// Collective. Rank 0 prints whole lines on the standard error, in which no byte can disturb a
// terminal. It fills in the outcome's methods.
void print_summary(const Group& group, const Statistics& statistics, const HintLog& log,
                   const Ticket& ticket, const HintOutcome& outcome);

// What stands in its place for a file that clf cannot serve. Not collective.
void print_passed_on(const std::string& name, const std::string& cause);

}  // namespace clf
