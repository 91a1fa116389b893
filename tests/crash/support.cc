#include "tests/crash/support.h"

#include "fs/check/checker.h"
#include "fs/core/names.h"
#include "ftl/backup/copy_volume.h"
#include "ftl/base/status.h"
#include "tests/crash/repeatable.h"
#include "tests/crash/workload.h"
#include "tests/support/ftl_internals.h"

namespace alphafs::test {

absl::StatusOr<AgedVolume> MakeAgedVolume(uint64_t full_percent, const FormatOptions& format) {
  MakeRepeatable(0);
  AgedVolume aged{std::make_unique<SimVolume>(kSmallVolumeSize)};
  aged.volume->map().HoldCompactions();
  RETURN_IF_ERROR(aged.volume->Format(format));
  Tuning tuning = SimVolume::SmallCache(40, 8);
  tuning.codec = Codec::kLz4;
  tuning.patches = false;  // Whole pages make dense segments, which the cleaner can leave alone.
  ASSIGN_OR_RETURN(const auto filesystem, aged.volume->Mount(tuning));
  Model model({}, kBlockSize);
  Workload workload(*filesystem, aged.volume->device(), model, 1, {full_percent});
  for (int step = 0; step < 800; ++step) {
    RETURN_IF_ERROR(workload.Step());
    workload.TakePromise();
    aged.volume->map().Settle();
  }
  RETURN_IF_ERROR(filesystem->Close());
  aged.volume->map().Settle();
  const auto copy = aged.volume->AfterKill();
  ASSIGN_OR_RETURN(const auto reopened, copy->Mount());
  model.Synced(std::nullopt);
  ASSIGN_OR_RETURN(aged.tree, Examine(*reopened, model));
  return aged;
}

absl::StatusOr<Ino> CreateFile(Filesystem& filesystem, absl::string_view name) {
  ASSIGN_OR_RETURN(const Stat stat, filesystem.names().Create({kRootIno, name}, {S_IFREG | 0644}));
  filesystem.names().Forget(InoOf(stat));
  return InoOf(stat);
}

absl::Status WriteFile(Filesystem& filesystem, Ino ino, uint64_t offset, absl::string_view bytes,
                       Claim claim) {
  ASSIGN_OR_RETURN(OpenFile * file, filesystem.files().Open(ino));
  const absl::StatusOr<size_t> written =
      filesystem.files().Write(*file, offset, bytes, Stamp::kYes, claim);
  filesystem.files().Close(*file);
  return written.ok() && *written < bytes.size() ? Error(ENOSPC) : written.status();
}

absl::StatusOr<std::string> ReadFile(Filesystem& filesystem, Ino ino, uint64_t offset,
                                     size_t bytes) {
  ASSIGN_OR_RETURN(OpenFile * file, filesystem.files().Open(ino));
  absl::StatusOr<std::string> contents = filesystem.files().ReadString(*file, offset, bytes);
  filesystem.files().Close(*file);
  return contents;
}

absl::Status Check(Filesystem& filesystem, bool scrub) {
  ASSIGN_OR_RETURN(const CheckReport report, CheckFilesystem(filesystem.ftl(), {.scrub = scrub}));
  return report.clean() ? absl::OkStatus() : Error(EUCLEAN, report.ToString());
}

absl::StatusOr<Snapshot> Examine(Filesystem& filesystem, const Model& model) {
  RETURN_IF_ERROR(Check(filesystem));
  ASSIGN_OR_RETURN(Snapshot tree, ReadTree(filesystem));
  RETURN_IF_ERROR(model.Allows(tree));
  return tree;
}

absl::Status BackUp(Device& source, SimVolume& image, const std::function<void()>& between) {
  const bool is_view = dynamic_cast<SimDevice*>(&source) == nullptr;
  const auto give_back = [&](uint64_t offset) {
    if (is_view) source.Discard({offset, kBlockSize}).IgnoreError();
  };
  return CopyVolume(source, image.device(), {give_back, [&](uint64_t, uint64_t) { between(); }});
}

size_t CountUndiscarded(Ftl& ftl, const SimDevice& device) {
  const Geometry& geometry = ftl.geometry();
  const SimDevice blank(geometry.size);
  size_t count = 0;
  const SegmentTable segments = SegmentsOf(ftl);
  for (uint32_t number = geometry.first_segment(); number < geometry.end_segment(); ++number) {
    if (segments[SegmentId{number}].use != Segment::Use::kFree) continue;
    const Extent extent{Offset(geometry.Start(SegmentId{number})), geometry.segment_size};
    count += device.Peek(extent) == blank.Peek(extent) ? 0 : 1;
  }
  return count;
}

}  // namespace alphafs::test
