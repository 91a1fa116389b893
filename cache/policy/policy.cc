#include "cache/policy/policy.h"

#include <algorithm>
#include <array>
#include <iterator>

#include "cache/policy/factories.h"

namespace alphafs {
namespace {

struct Registration {
  absl::string_view name;
  std::unique_ptr<Policy> (*make)(const PolicyConfig&);
};

constexpr Registration kPolicies[] = {
    {"lru", MakeLru},         {"fifo", MakeFifo},         {"mark", MakeMark},
    {"optmark", MakeOptMark}, {"adaptive", MakeAdaptive},
};

}  // namespace

absl::Span<const absl::string_view> PolicyNames() {
  static constexpr auto kNames = [] {
    std::array<absl::string_view, std::size(kPolicies)> names;
    std::ranges::transform(kPolicies, names.begin(), &Registration::name);
    return names;
  }();
  return kNames;
}

absl::string_view DefaultPolicyName() { return "adaptive"; }

std::unique_ptr<Policy> MakePolicy(absl::string_view name, const PolicyConfig& config) {
  for (const Registration& policy : kPolicies) {
    if (policy.name == name) return policy.make(config);
  }
  return nullptr;
}

}  // namespace alphafs
