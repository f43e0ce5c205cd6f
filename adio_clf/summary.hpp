// The text that the hint clf_summary asks for at close, made of the figures of all ranks.
#pragma once

#include <map>
#include <string>
#include <vector>

#include "adio_clf/hint_log.hpp"
#include "adio_clf/tally.hpp"

namespace clf {

class Summary {
 public:
  // What one rank contributes.
  static Bytes encode_part(const Tally& tally, Transport transport, const HintLog& log);

  // In the order of the ranks.
  explicit Summary(const std::vector<Bytes>& parts);

  // Whole lines, in which no byte can disturb a terminal. It fills in the outcome's methods.
  std::string text(const Ticket& ticket, HintOutcome outcome, Tally::Clock::duration age) const;

 private:
  std::string transports() const;
  std::string access_table() const;
  std::string stage_table() const;

  std::vector<Figures> ranks_;
  std::map<std::pair<Call, Method>, Counts> accesses_;
  std::map<std::string, int> ranks_by_transport_;
  HintLog log_;
};

}  // namespace clf
