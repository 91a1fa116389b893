#include "cache/sim/trace/generator.h"

#include <algorithm>
#include <cmath>
#include <functional>
#include <random>
#include <utility>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "absl/strings/str_split.h"
#include "cache/policy/adversary.h"
#include "cache/share/model/model.h"
#include "ftl/base/status.h"
#include "ftl/base/text.h"

namespace alphafs {
namespace {

constexpr uint64_t kMaxCount = 1'000'000'000'000;
constexpr uint64_t kMaxZipfPages = 1 << 25;  // Each takes 8 bytes of a table.
constexpr double kMaxSkew = 10;

struct Generator {
  absl::string_view name;
  GeneratorSpec::Kind kind;
  absl::string_view keys;
};

constexpr Generator kGenerators[] = {
    {"uniform", GeneratorSpec::Kind::kUniform, "requests, pages, writes"},
    {"zipf", GeneratorSpec::Kind::kZipf, "requests, pages, skew, writes"},
    {"loop", GeneratorSpec::Kind::kLoop, "requests, pages, writes"},
    {"scan", GeneratorSpec::Kind::kScan, "requests, writes"},
    {"adversary", GeneratorSpec::Kind::kAdversary, "requests, writes"},
    {"random-adversary", GeneratorSpec::Kind::kRandomAdversary, "requests, writes"},
    {"repeaters", GeneratorSpec::Kind::kRepeaters, "tenants, cycles"},
};

absl::Status SetCount(absl::string_view text, uint64_t max, uint64_t& count) {
  if (absl::SimpleAtoi(text, &count) && count >= 1 && count <= max) return absl::OkStatus();
  return Error(EINVAL, absl::StrCat(Quote(text), " is not a whole number from 1 to ", max));
}

absl::Status SetReal(absl::string_view text, double max, double& real) {
  if (absl::SimpleAtod(text, &real) && real >= 0 && real <= max) return absl::OkStatus();
  return Error(EINVAL, absl::StrCat(Quote(text), " is not a number from 0 to ", max));
}

absl::Status ApplySetting(absl::string_view key, absl::string_view value, GeneratorSpec& spec) {
  if (key == "requests") return SetCount(value, kMaxCount, spec.requests);
  if (key == "tenants") return SetCount(value, kMaxModelTenants, spec.tenants);
  if (key == "cycles") return SetCount(value, kMaxCount, spec.cycles);
  if (key == "skew") return SetReal(value, kMaxSkew, spec.skew);
  if (key == "writes") return SetReal(value, 1, spec.writes);
  return SetCount(value, spec.kind == GeneratorSpec::Kind::kZipf ? kMaxZipfPages : kMaxCount,
                  spec.pages);
}

// A number in [0, 1). Unlike the standard distributions, this is the same in every standard
// library.
double DrawFraction(std::mt19937_64& random) {
  return static_cast<double>(random() >> 11) * 0x1p-53;
}

// Returns the next page. Tenant t's pages are in inode t.
using PageSource = std::function<PageId(std::mt19937_64&)>;

class GeneratedTrace final : public Trace {
 public:
  GeneratedTrace(PageSource next, const GeneratorSpec& spec, uint64_t seed, uint64_t page_size)
      : next_(std::move(next)),
        writes_(spec.writes),
        info_{.format = "generated", .page_size = page_size, .total = spec.requests},
        // Neither stream may be the one that a policy with the same seed draws from.
        page_random_(seed + 0x9e3779b97f4a7c15),
        access_random_(seed + 0x3c6ef372fe94f82a) {}

  absl::Status Read(size_t count, std::vector<TraceEvent>& events) override {
    for (; count > 0 && info_.done < info_.total; --count, ++info_.done) {
      const PageId page = next_(page_random_);
      const bool write = writes_ > 0 && DrawFraction(access_random_) < writes_;
      events.push_back({write ? TraceEvent::Kind::kWrite : TraceEvent::Kind::kRead,
                        static_cast<uint32_t>(page.ino),
                        {page.ino, page.index, page.index + 1}});
    }
    return absl::OkStatus();
  }

  TraceInfo info() const override { return info_; }

 private:
  const PageSource next_;
  const double writes_;
  TraceInfo info_;
  std::mt19937_64 page_random_;
  std::mt19937_64 access_random_;
};

// Page i has the weight 1 / (i + 1)^skew.
PageSource Zipf(uint64_t pages, double skew) {
  std::vector<double> cumulative(pages);
  double sum = 0;
  for (size_t i = 0; i < pages; ++i) cumulative[i] = sum += std::pow(i + 1.0, -skew);
  return [cumulative = std::move(cumulative), sum](std::mt19937_64& random) {
    const auto found =
        std::upper_bound(cumulative.begin(), cumulative.end() - 1, DrawFraction(random) * sum);
    return PageId{.index = static_cast<PageIndex>(found - cumulative.begin())};
  };
}

PageSource Loop(uint64_t pages) {
  return [pages, time = uint64_t{0}](std::mt19937_64&) mutable {
    return PageId{.index = time++ % pages};
  };
}

template <typename Adversary>
PageSource FromAdversary(std::shared_ptr<Adversary> adversary) {
  return [adversary = std::move(adversary)](std::mt19937_64&) {
    return PageId{.index = adversary->Next()};
  };
}

PageSource AdversaryAgainst(TraceTarget target) {
  // As in the papers, the adversary knows the policy but not its random choices.
  target.config.seed = ~target.config.seed;
  std::unique_ptr<Policy> policy = MakePolicy(target.policy, target.config);
  // No adversary can be built against the optimum, so α-MIN gets the adversary of LRU.
  if (policy == nullptr) policy = MakePolicy("lru", target.config);
  return FromAdversary(
      std::make_shared<DeterministicAdversary>(std::move(policy), target.config.pages));
}

// The tenants take turns until each has finished.
PageSource Interleave(std::vector<Sequence> sequences) {
  return [sequences = std::move(sequences), turn = size_t{0}](std::mt19937_64&) mutable {
    for (;; ++turn) {
      const Sequence& sequence = sequences[turn % sequences.size()];
      if (turn / sequences.size() < sequence.size()) return sequence[turn++ / sequences.size()];
    }
  };
}

}  // namespace

absl::StatusOr<GeneratorSpec> ParseGenerator(absl::string_view text) {
  using Pair = std::pair<absl::string_view, absl::string_view>;
  const Pair parts = absl::StrSplit(text, absl::MaxSplits(':', 1));
  const Generator* generator = std::ranges::find(kGenerators, parts.first, &Generator::name);
  if (generator == std::end(kGenerators)) {
    const auto name = [](std::string* out, const Generator& g) { absl::StrAppend(out, g.name); };
    return Error(EINVAL, absl::StrCat(Quote(parts.first), " is not a generator"),
                 absl::StrCat("choose from ", absl::StrJoin(kGenerators, ", ", name)));
  }
  const std::vector<absl::string_view> keys = absl::StrSplit(generator->keys, ", ");
  GeneratorSpec spec = {.kind = generator->kind};
  for (const absl::string_view text_pair : absl::StrSplit(parts.second, ',', absl::SkipEmpty())) {
    const Pair setting = absl::StrSplit(text_pair, absl::MaxSplits('=', 1));
    if (std::ranges::find(keys, setting.first) == keys.end()) {
      return Error(EINVAL, absl::StrCat(generator->name, " has no setting ", Quote(setting.first)),
                   absl::StrCat("it has ", generator->keys));
    }
    RETURN_IF_ERROR(Annotate(ApplySetting(setting.first, setting.second, spec), setting.first));
  }
  return spec;
}

absl::StatusOr<std::unique_ptr<Trace>> MakeGenerator(const GeneratorSpec& spec,
                                                     const TraceTarget& target,
                                                     uint64_t page_size) {
  const auto trace = [&](PageSource next, const GeneratorSpec& settled) {
    return std::make_unique<GeneratedTrace>(std::move(next), settled, target.config.seed,
                                            page_size);
  };
  switch (spec.kind) {
    case GeneratorSpec::Kind::kUniform:
      return trace([pages = spec.pages](auto& random) { return PageId{.index = random() % pages}; },
                   spec);
    case GeneratorSpec::Kind::kZipf:
      return trace(Zipf(spec.pages, spec.skew), spec);
    case GeneratorSpec::Kind::kLoop:
      return trace(Loop(spec.pages), spec);
    case GeneratorSpec::Kind::kScan:
      return trace(Loop(spec.requests), spec);
    case GeneratorSpec::Kind::kAdversary:
      return trace(AdversaryAgainst(target), spec);
    case GeneratorSpec::Kind::kRandomAdversary:
      return trace(FromAdversary(std::make_shared<RandomizedAdversary>(target.config)), spec);
    case GeneratorSpec::Kind::kRepeaters:
      break;
  }
  const size_t tenants = spec.tenants;
  const size_t cycles = std::min<uint64_t>(spec.cycles, SIZE_MAX);
  ASSIGN_OR_RETURN(std::vector<Sequence> sequences,
                   RepeatersAndPolluters({tenants, target.config.pages, cycles}));
  GeneratorSpec settled = {.requests = 0};
  for (const Sequence& sequence : sequences) settled.requests += sequence.size();
  return trace(Interleave(std::move(sequences)), settled);
}

}  // namespace alphafs
