#include "fs/cli/probe.h"

#include <fcntl.h>
#include <sys/stat.h>

#include <algorithm>
#include <cmath>
#include <memory>

#include "absl/strings/str_format.h"
#include "absl/strings/str_join.h"
#include "fs/cli/command.h"
#include "fs/cli/open_volume.h"
#include "fs/cli/progress.h"
#include "fs/cli/size_argument.h"
#include "ftl/base/random.h"
#include "ftl/device/file_device.h"
#include "ftl/device/safe_path.h"
#include "ftl/ftl.h"
#include "ftl/volume/paths.h"
#include "ftl/volume/tags.h"

namespace alphafs {
namespace {

constexpr int kBarWidth = 40;

struct ProbeArguments {
  std::string place;
  std::string page_size;
  bool json = false;
};

struct ProbeResult {
  std::vector<ProbePoint> curve;
  bool direct = false;
  uint64_t bundle_bytes = 0;
  uint32_t page_size = FormatOptions().page_size;
};

absl::StatusOr<std::vector<ProbePoint>> MeasureWrites(Device& device,
                                                      absl::Span<const Extent> extents,
                                                      bool direct) {
  Progress progress;
  const auto show = [&](uint64_t done, uint64_t total) {
    progress.Update("Measuring", done, total);
  };
  return ProbeWrites(device, extents, {.flush_every_write = !direct, .on_progress = show});
}

// The file has no name by the time it takes up space, so an interrupted probe leaves nothing.
absl::StatusOr<std::unique_ptr<FileDevice>> OpenScratchFile(const std::string& directory) {
  ASSIGN_OR_RETURN(const std::string absolute, AbsolutePath(directory));
  const std::string name = absl::StrFormat(".alphafs-probe-%016x", SecureRandom());
  const absl::StatusOr<SafePath> path = SafePath::Resolve(
      Join(absolute, name), "cannot make a temporary file in " + Quote(directory));
  if (ErrnoOf(path.status()) == EPERM) return path.status();
  const absl::Status made =
      path.ok() ? path->Open(O_WRONLY | O_CREAT | O_EXCL, 0600).status() : path.status();
  if (!made.ok()) {
    return WithAdvice(made, "name a writable directory on the storage that is to be measured");
  }
  absl::StatusOr<std::unique_ptr<FileDevice>> file =
      FileDevice::Open(path->real(), OpenMode::kReadWrite);
  path->Remove().IgnoreError();
  return file;
}

absl::StatusOr<ProbeResult> MeasureDirectory(const std::string& directory) {
  ASSIGN_OR_RETURN(const std::unique_ptr<FileDevice> file, OpenScratchFile(directory));
  const absl::Status resized = file->Resize(kProbeFileBytes);
  if (ErrnoOf(resized) == ENOSPC) {
    return Error(ENOSPC,
                 absl::StrFormat("the probe needs %s of free space in %s",
                                 HumanSize(kProbeFileBytes), Quote(directory)),
                 "make room there");
  }
  RETURN_IF_ERROR(resized);
  ASSIGN_OR_RETURN(const std::vector<ProbePoint> curve,
                   MeasureWrites(*file, {Extent{0, kProbeFileBytes}}, file->is_direct()));
  return ProbeResult{curve, file->is_direct(), RecommendBundleBytes(curve)};
}

absl::StatusOr<ProbeResult> MeasureVolume(const std::string& name) {
  ASSIGN_OR_RETURN(const Volume volume, OpenVolume(name, OpenMode::kReadWrite));
  const absl::StatusOr<std::unique_ptr<Ftl>> ftl =
      Ftl::Open(volume.storage(), {.background = false});
  RETURN_IF_ERROR(ExplainFailure("probe", name, ftl.status()));
  const bool direct = volume.device().is_direct();
  const absl::StatusOr<std::vector<ProbePoint>> curve = MeasureFreeSpace(**ftl, direct);
  absl::Status status = curve.status();
  status.Update((*ftl)->Close());
  RETURN_IF_ERROR(Annotate(status, "cannot probe " + Quote(name)));
  return ProbeResult{*curve, direct, RecommendBundleBytes(*curve), (*ftl)->geometry().page_size};
}

// A volume's directory is measured like any other, which works while the volume is mounted too.
absl::StatusOr<ProbeResult> Measure(const std::string& name) {
  ASSIGN_OR_RETURN(const std::string place, ResolveTag(name));
  struct stat info = {};
  const bool is_volume = stat(place.c_str(), &info) == 0 && !S_ISDIR(info.st_mode);
  return is_volume ? MeasureVolume(place) : MeasureDirectory(place);
}

double WritesPerSecond(const ProbePoint& point) {
  return point.bytes_per_second / static_cast<double>(point.write_bytes);
}

void PrintJson(const ProbeResult& result) {
  const uint32_t page_size = result.page_size;
  const auto format_point = [](std::string* text, const ProbePoint& point) {
    absl::StrAppendFormat(
        text, R"(    {"write_bytes": %d, "bytes_per_second": %.0f, "writes_per_second": %.1f})",
        point.write_bytes, point.bytes_per_second, WritesPerSecond(point));
  };
  absl::PrintF(R"({
  "alpha": %d,
  "alpha_bytes": %d,
  "page_size": %d,
  "direct_io": %s,
  "curve": [
%s
  ]
}
)",
               result.bundle_bytes / page_size, result.bundle_bytes, page_size,
               result.direct ? "true" : "false", absl::StrJoin(result.curve, ",\n", format_point));
}

void PrintCurve(const ProbeResult& result) {
  const uint32_t page_size = result.page_size;
  const double best =
      std::ranges::max(result.curve, {}, &ProbePoint::bytes_per_second).bytes_per_second;
  double gain = 1;
  absl::PrintF("%5s %9s %8s\n", "write", "writes/s", "MiB/s");
  for (const ProbePoint& point : result.curve) {
    const bool chosen = point.write_bytes == result.bundle_bytes;
    if (chosen) gain = point.bytes_per_second / result.curve.front().bytes_per_second;
    const std::string bar(std::lround(std::ceil(kBarWidth * point.bytes_per_second / best)), '#');
    absl::PrintF("%5s %9.0f %8.1f  %s%s\n", FormatSize(point.write_bytes), WritesPerSecond(point),
                 point.bytes_per_second / kMiB, bar, chosen ? " <- alpha" : "");
  }
  absl::PrintF("\nWrites of %s carry %.1f times as much per second as writes of 4K.\n",
               FormatSize(result.bundle_bytes), gain);
  if (!result.direct) absl::PrintF("There is no direct I/O here, so each write was flushed.\n");
  absl::PrintF("Recommended, with pages of %s: -o alpha=%d\n", FormatSize(page_size),
               result.bundle_bytes / page_size);
}

int RunProbe(const ProbeArguments& arguments) {
  const absl::StatusOr<uint32_t> page_size = arguments.page_size.empty()
                                                 ? absl::StatusOr<uint32_t>(0)
                                                 : ParsePageSizeArgument(arguments.page_size);
  if (!page_size.ok()) return Finish(page_size.status(), kExitUsage);
  absl::StatusOr<ProbeResult> result = Measure(arguments.place);
  if (!result.ok()) return Finish(result.status());
  if (*page_size != 0) result->page_size = *page_size;
  (arguments.json ? PrintJson : PrintCurve)(*result);
  return Finish(FlushOutput());
}

}  // namespace

absl::StatusOr<std::vector<ProbePoint>> MeasureFreeSpace(Ftl& ftl, bool direct) {
  std::vector<ProbePoint> curve;
  RETURN_IF_ERROR(
      ftl.BorrowFreeSpace(kProbeBytes, [&](Device& device, absl::Span<const Extent> extents) {
        ASSIGN_OR_RETURN(curve, MeasureWrites(device, extents, direct));
        return absl::OkStatus();
      }));
  return curve;
}

Command ProbeCommand() {
  auto arguments = std::make_shared<ProbeArguments>();
  return {
      .name = "probe",
      .summary = "Measure throughput against write size, and recommend alpha",
      .example = "alphafs probe /media/card",
      .arguments =
          {
              {"PLACE", &arguments->place,
               "A directory for a temporary file of 8M, or a volume's device or image", "", true},
              {"--page-size", &arguments->page_size,
               "That alpha is counted in (the volume's, or 4K)", "SIZE"},
              {"--json", &arguments->json, "Print JSON"},
          },
      .run = [arguments] { return RunProbe(*arguments); },
  };
}

}  // namespace alphafs
