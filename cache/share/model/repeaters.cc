// The construction in the appendix of the paper, with ℓ = ⌊log p⌋. Family i, for i from 0 to
// ℓ - log ℓ, has 2^i tenants, whose prefixes have ℓ - log ℓ - i + 1 phases. In phase j every
// (p/2^j)th request is to a polluter. The other tenants have no prefix. A suffix is 1 + log ℓ
// phases long where the proof takes 4 log ℓ, which would bury the prefixes at any p that can be
// simulated.
#include <algorithm>
#include <bit>

#include "absl/strings/str_cat.h"
#include "cache/share/model/checks.h"
#include "cache/share/model/model.h"
#include "ftl/base/status.h"

namespace alphafs {
namespace {

constexpr uint64_t kMaxGeneratedRequests = 50'000'000;

size_t Log2(size_t n) { return std::bit_width(std::max<size_t>(n, 1)) - 1; }

}  // namespace

absl::StatusOr<std::vector<Sequence>> RepeatersAndPolluters(const RepeaterConfig& config) {
  RETURN_IF_ERROR(CheckTenants(config.tenants, config.pages));
  if (config.cycles == 0) return Error(EINVAL, "a phase needs at least 1 cycle, not 0");
  const size_t log = Log2(config.tenants);
  const size_t families = log - Log2(log) + 1;
  const size_t suffix_phases = 1 + Log2(log);
  const auto prefix_phases = [&](size_t tenant) {
    return families - std::min(families, Log2(tenant + 1));
  };
  const size_t repeaters = config.pages - 1;

  size_t phases = 0;
  for (size_t t = 0; t < config.tenants; ++t) phases += prefix_phases(t) + suffix_phases;
  if (config.cycles > kMaxGeneratedRequests / (uint64_t{phases} * repeaters)) {
    return Error(EINVAL,
                 absl::StrCat("these sequences would have more than ", kMaxGeneratedRequests,
                              " requests: take fewer tenants, pages or cycles"));
  }

  std::vector<Sequence> sequences(config.tenants);
  for (size_t t = 0; t < config.tenants; ++t) {
    PageIndex polluter = repeaters;
    for (size_t phase = 0; phase < prefix_phases(t) + suffix_phases; ++phase) {
      const size_t period =
          phase < prefix_phases(t) ? std::max<size_t>(config.tenants >> phase, 2) : 1;
      for (size_t i = 0; i < config.cycles * repeaters; ++i) {
        sequences[t].push_back({Ino{t + 1}, (i + 1) % period == 0 ? polluter++ : i % repeaters});
      }
    }
  }
  return sequences;
}

}  // namespace alphafs
