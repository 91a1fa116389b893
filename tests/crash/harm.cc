#include "tests/crash/harm.h"

#include <algorithm>
#include <string>

#include "absl/strings/str_cat.h"
#include "fs/check/checker.h"
#include "ftl/base/status.h"
#include "ftl/log/header_backlog.h"
#include "ftl/map/database.h"
#include "ftl/recovery/log_tail.h"
#include "tests/crash/support.h"
#include "tests/support/bad_sectors.h"
#include "tests/support/ftl_internals.h"

namespace alphafs::test {
namespace {

// Returns whether any page is damaged, and fails for one that lies outside `spot`.
absl::StatusOr<bool> ScrubAround(Ftl& ftl, Extent spot) {
  ASSIGN_OR_RETURN(const CheckReport report, CheckFilesystem(ftl, {.scrub = true}));
  if (report.problems.count > 0) return Error(EUCLEAN, report.ToString());
  uint64_t strays = 0;
  for (const DamagedFile& file : report.damaged_files) {
    uint64_t hit = 0;
    RETURN_IF_ERROR(ftl.ForEachPage({file.ino}, [&](PageIndex, const PageEntry& it) {
      if (it.extent().Overlaps(spot)) ++hit;
      return true;
    }));
    strays += file.pages - std::min(file.pages, hit);
  }
  if (strays > 0) return Error(EBADMSG, absl::StrCat(strays, " pages elsewhere are lost"));
  return !report.damaged_files.empty();
}

}  // namespace

absl::StatusOr<std::vector<LoggedBundle>> BundlesToReplay(SimVolume& crashed) {
  ASSIGN_OR_RETURN(const Superblock superblock, ReadSuperblock(crashed.device()));
  ASSIGN_OR_RETURN(const Checkpoint checkpoint, LastCheckpointOf(crashed.storage()));
  LogTail tail(crashed.device(), superblock, checkpoint);
  tail.Find([](const Bundle&) {});
  std::vector<LoggedBundle> bundles;
  uint64_t synced = 0;
  bool torn = false;
  RETURN_IF_ERROR(tail.Replay([&](const Bundle& bundle) {
    const uint64_t offset = Offset(bundle.address);
    const std::string head = crashed.device().Peek({offset, bundle.header.payload_offset});
    const std::optional<Bundle> stored = DecodeBundle(superblock, bundle.address, head);
    torn |= !stored || stored->header.epoch != checkpoint.epoch ||
            stored->header.position.sequence != bundle.header.position.sequence;
    if (torn) return absl::OkStatus();
    bundles.push_back({.extent = {offset, bundle.header.bytes},
                       .header_bytes = PeekBundle(head),
                       .moves_pages = bundle.header.stream != 0 && !bundle.records.empty(),
                       .earlier = bundles.size()});
    synced = std::max(synced, bundle.header.synced);
    return absl::OkStatus();
  }));
  for (LoggedBundle& bundle : bundles) {
    bundle.later = bundles.size() - bundle.earlier - 1;
    bundle.vouched = checkpoint.position.sequence + bundle.earlier < synced;
    bundle.has_parity = checkpoint.position.sequence + bundle.earlier + 1 < synced;
  }
  return bundles;
}

Harm AnyHarm(Dice& dice) {
  return dice.OneOf(
      {Harm::kFlippedBit, Harm::kZeroedBlock, Harm::kUnreadableBlock, Harm::kZeroedRun});
}

absl::StatusOr<Outcome> RecoverHarmed(SimVolume& crashed, const LoggedBundle& bundle, uint64_t at,
                                      Harm harm, const Model& model) {
  const QuietLog quiet;
  Extent spot{bundle.extent.offset + at, 1};
  if (harm != Harm::kFlippedBit) spot = {RoundDown(spot.offset, kBlockSize), kBlockSize};
  std::vector<LoggedBundle> hit = {bundle};
  if (harm == Harm::kZeroedRun) {
    ASSIGN_OR_RETURN(const Superblock superblock, ReadSuperblock(crashed.device()));
    const Geometry& geometry = superblock.geometry;
    const uint64_t end_of_log = Offset(geometry.Start(SegmentId{geometry.end_segment()}));
    spot.bytes = std::min(VoucherDistance(geometry), end_of_log - spot.offset);
    ASSIGN_OR_RETURN(hit, BundlesToReplay(crashed));
    std::erase_if(hit, [&](const LoggedBundle& it) { return !it.extent.Overlaps(spot); });
  }

  const auto volume = crashed.AfterKill();
  BadSectors bad(*volume);
  if (harm == Harm::kFlippedBit) volume->device().FlipBit(spot.offset);
  if (harm == Harm::kZeroedBlock || harm == Harm::kZeroedRun) {
    volume->device().Poke(spot.offset, std::string(spot.bytes, '\0'));
  }
  if (harm == Harm::kUnreadableBlock) bad.Add(spot);

  ASSIGN_OR_RETURN(auto ftl, Ftl::Open(volume->storage(),
                                       {.read_only = true, .salvage = true, .background = false}));
  const FtlStats stats = ftl->Stats();
  if (stats.recovered_bundles < hit.front().earlier)
    return Error(EBADMSG, "earlier bundles are lost");
  ASSIGN_OR_RETURN(const bool pages_hit, ScrubAround(*ftl, spot));
  ftl.reset();

  if (!stats.salvaged.empty()) {
    if (bundle.has_parity && harm != Harm::kZeroedRun) {
      return Error(EBADMSG, "one damaged block has the volume refused: " + stats.salvaged);
    }
    const bool in_header = std::ranges::any_of(hit, [&](const LoggedBundle& it) {
      return spot.Overlaps({it.extent.offset, it.header_bytes});
    });
    if (in_header || (harm == Harm::kUnreadableBlock && !bundle.vouched)) return Outcome::kRefused;
    return Error(EBADMSG, "a damaged page has the volume refused: " + stats.salvaged);
  }
  if (stats.recovered_bundles <= bundle.earlier + bundle.later) {
    // A run can also take the bundles that told of it.
    if (!bundle.vouched || hit.size() > 1) return Outcome::kEndDropped;
    return Error(EBADMSG, "a bundle that was known to be durable is dropped in silence");
  }
  if (!pages_hit) {
    ASSIGN_OR_RETURN(const auto filesystem, volume->Mount());
    RETURN_IF_ERROR(Examine(*filesystem, model).status());
  }
  return Outcome::kAllReplayed;
}

}  // namespace alphafs::test
