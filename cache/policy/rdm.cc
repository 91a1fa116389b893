// α-RDM: OPTMark with the priorities of its paper, which weigh recency with the duration of a
// page's stay outside L0. The clock t counts requests for pages that are not revealed, t0 is when
// a page last left L0, and its priority is ten times 0.8t + 0.1(t − t0). layers.h defines L0 and
// "revealed".
#include "cache/policy/factories.h"
#include "cache/policy/optmark.h"
#include "cache/policy/tournament.h"

namespace alphafs {
namespace {

class RdmOrder {
 public:
  explicit RdmOrder(const PolicyConfig&) {}

  void Load() { pages_.Append(8 * t_); }

  void Request(Slot slot, const Layers::Visit& visit, Access) {
    if (!visit.revealed) ++t_;
    // The note has room for the low half of t0, so a duration starts anew after 2^32 ticks.
    const auto now = static_cast<uint32_t>(t_);
    if (visit.in_l0) *visit.note = now;
    pages_.Mark(slot, 8 * t_ + (now - *visit.note));
  }

  void Erase(Slot slot) { pages_.Erase(slot); }
  void UnmarkAll() { pages_.UnmarkAll(); }
  void Resize(size_t) {}
  Slot Victim() const { return pages_.Winner(); }

 private:
  Tournament pages_;
  uint64_t t_ = 0;
};

}  // namespace

std::unique_ptr<Policy> MakeOptMark(const PolicyConfig& config) {
  return std::make_unique<OptMark<RdmOrder>>(config);
}

}  // namespace alphafs
