#include "fs/cli/auto_alpha.h"

#include <algorithm>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "fs/cli/probe.h"
#include "fs/control/options.h"
#include "ftl/base/log.h"
#include "ftl/base/status.h"
#include "ftl/ftl.h"

namespace alphafs {
namespace {

constexpr char kBundleBytesKey[] = "salpha_bytes";
// Alpha is limited so that emptying the cache takes at least this many evictions.
constexpr uint64_t kMinEvictionsPerCache = 4;

absl::StatusOr<uint64_t> MeasureAndStore(Ftl& ftl, bool direct) {
  ASSIGN_OR_RETURN(const std::vector<ProbePoint> curve, MeasureFreeSpace(ftl, direct));
  const uint64_t bytes = RecommendBundleBytes(curve);
  Transaction transaction;
  transaction.Put(kBundleBytesKey, absl::StrCat(bytes));
  RETURN_IF_ERROR(ftl.Commit(transaction));
  RETURN_IF_ERROR(ftl.Sync());
  Log(Severity::kInfo, "alpha=auto: the device is best served by writes of " + HumanSize(bytes));
  return bytes;
}

}  // namespace

absl::StatusOr<std::optional<uint64_t>> StoredBundleBytes(Ftl& ftl) {
  ASSIGN_OR_RETURN(const std::optional<std::string> text, ftl.Get(kBundleBytesKey));
  uint64_t bytes = 0;
  return text && absl::SimpleAtoi(*text, &bytes) ? std::optional(bytes) : std::nullopt;
}

absl::Status ResolveAutoAlpha(Ftl& ftl, bool direct, MountOptions& options) {
  if (!std::exchange(options.auto_alpha, false)) return absl::OkStatus();
  ASSIGN_OR_RETURN(std::optional<uint64_t> bytes, StoredBundleBytes(ftl));
  if (!bytes) {
    const absl::StatusOr<uint64_t> measured = MeasureAndStore(ftl, direct);
    if (const int error = ErrnoOf(measured.status()); error == EROFS || error == ENOSPC) {
      Log(Severity::kWarning,
          Annotate(measured.status(), "alpha=auto cannot measure, and uses the default").message());
    } else {
      ASSIGN_OR_RETURN(bytes, measured);
    }
  }
  const uint32_t page_size = ftl.geometry().page_size;
  const uint64_t wanted = bytes ? *bytes / page_size : DefaultAlpha(page_size);
  const uint64_t max_alpha = options.CacheSize(page_size) / page_size / kMinEvictionsPerCache;
  options.alpha = std::max<uint64_t>(1, std::min(wanted, max_alpha));
  return absl::OkStatus();
}

}  // namespace alphafs
