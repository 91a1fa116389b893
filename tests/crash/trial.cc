#include "tests/crash/trial.h"

#include <algorithm>
#include <optional>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "cache/policy/policy.h"
#include "ftl/base/status.h"
#include "ftl/format1/upgrade.h"
#include "tests/crash/harm.h"
#include "tests/crash/repeatable.h"
#include "tests/crash/support.h"
#include "tests/crash/workload.h"
#include "tests/support/ftl_internals.h"

namespace alphafs::test {
namespace {

constexpr int kMounts = 8;
constexpr int kStepsToAge = 500;  // Enough to have been round the log.
constexpr int kMaxStepsPerMount = 80;
constexpr int kMaxCrashesInARow = 4;

struct Crash {
  std::unique_ptr<SimVolume> volume;
  bool power_cut = false;  // Or else a kill, which leaves the unflushed writes to a later cut.
  bool in_map = false;     // Before a request to map/, or to a root.
};

bool WritesRoot(const SimRequest& request, const Geometry& geometry) {
  return geometry.holds_map() && request.kind == SimRequest::kWrite &&
         std::ranges::any_of(RootPlaces(geometry),
                             [&](Extent place) { return place.Overlaps(request.extent); });
}

// Of the bundles' headers, which cover their pages. RocksDB's tables differ from run to run.
uint64_t DigestOfLog(const SimDevice& device) {
  std::string heads;
  for (uint64_t offset = 0; offset < device.size(); offset += kBlockSize) {
    const std::string block = device.Peek({offset, kBlockSize});
    if (PeekBundle(block) != 0) absl::StrAppend(&heads, offset, block);
  }
  return std::hash<std::string>()(heads);
}

// So little that a trial's small volume reaches every limit.
constexpr FtlMemory kScarceMemory = {.patched_bytes = 128 * kKiB,
                                     .patch_window_bytes = 16 * kKiB,
                                     .chunk_cache_bytes = 4 * kKiB,
                                     .changed_chunk_bytes = 16 * kKiB,
                                     .changed_key_bytes = 16 * kKiB,
                                     .table_cache_bytes = 16 * kKiB,
                                     .queued_bytes = 32 * kKiB,
                                     .idle_buffer_bytes = 0,
                                     .victim_bytes = 64 * kKiB,
                                     .huge_pages = false};

// Forks crashed copies off a volume while it is in use. Thread-safe.
class Crasher {
 public:
  Crasher(SimVolume& volume, uint64_t seed, bool background) : volume_(volume), dice_(seed) {
    if (!background) volume.map().HoldCompactions();
    const Geometry geometry = ReadSuperblock(volume.device()).value_or(Superblock{}).geometry;
    volume.SetHook([this, background, geometry](const SimRequest& request) {
      if (!background && !request.to_map()) volume_.map().Settle();
      if (!request.reads()) Consider(request, WritesRoot(request, geometry));
      return absl::OkStatus();
    });
  }
  ~Crasher() { volume_.SetHook({}); }

  // The chance of a crash before each request that changes the device.
  void set_percent(uint64_t percent) { percent_ = percent; }

  void CrashNow() {
    MutexLock lock(mutex_);
    Fork(/*in_map=*/false);
  }
  std::vector<Crash> Take() {
    MutexLock lock(mutex_);
    return std::exchange(crashes_, {});
  }

 private:
  void Consider(const SimRequest& request, bool writes_root) {
    MutexLock lock(mutex_);
    // RocksDB makes many requests, most of them alike.
    if (!dice_.Percent(percent_) || (request.to_map() && !dice_.Percent(12))) return;
    Fork(/*in_map=*/request.to_map() || writes_root);
  }
  void Fork(bool in_map) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_) {
    Dice fate(dice_.Next());
    const bool power_cut = fate.Percent(85);
    crashes_.push_back(
        {power_cut ? volume_.AfterPowerCut(fate) : volume_.AfterKill(), power_cut, in_map});
  }

  SimVolume& volume_;
  std::atomic<uint64_t> percent_ = 0;
  Mutex mutex_;
  Dice dice_ ABSL_GUARDED_BY(mutex_);
  std::vector<Crash> crashes_ ABSL_GUARDED_BY(mutex_);
};

class Trial {
 public:
  Trial(const TrialOptions& options, Coverage& coverage)
      : options_(options),
        coverage_(coverage),
        dice_(options.seed),
        page_size_(dice_.Percent(90) ? 4 * kKiB : 8 * kKiB),
        segment_size_(32 * page_size_),
        full_percent_(dice_.OneOf<uint64_t>({20, 50, 80, 97}) * 4 * kKiB / page_size_),
        model_({}, page_size_),
        volume_(std::make_unique<SimVolume>(58 * segment_size_)) {}

  absl::Status Run() {
    MakeRepeatable(options_.seed);
    RETURN_IF_ERROR(volume_->Format({.page_size = page_size_,
                                     .segment_size = segment_size_,
                                     .version = options_.seed % 4 == 0 ? 1 : kFormatVersion}));
    for (int mount = 0; mount < kMounts; ++mount) {
      if (mount > 0 && dice_.Percent(8)) RETURN_IF_ERROR(Annotate(Grow(), "growing"));
      if (mount > 2 && dice_.Percent(30)) RETURN_IF_ERROR(Annotate(Upgrade(), "upgrading"));
      // The volume moves between large machines and small ones.
      const FtlMemory memory = (options_.seed + mount) % 3 == 0 ? kScarceMemory : FtlMemory();
      RETURN_IF_ERROR(
          Annotate(Live(mount == 0 ? kStepsToAge : 0, memory), absl::StrCat("mount ", mount)));
    }
    coverage_.digest += DigestOfLog(volume_->device());
    return absl::OkStatus();
  }

 private:
  Tuning SomeTuning() {
    const uint32_t pages = dice_.OneOf({8, 40, 200});
    Tuning tuning =
        SimVolume::SmallCache(pages, std::min(pages / 2, dice_.OneOf({1U, 4U, 16U, 48U})));
    const auto policies = PolicyNames();
    tuning.cache.pager.policy = std::string(dice_.Pick(policies));
    tuning.cache.dirty_expire = std::chrono::milliseconds(dice_.OneOf({0, 100}));
    tuning.commit = std::chrono::milliseconds(100);
    tuning.codec = dice_.OneOf({Codec::kNone, Codec::kNone, Codec::kLz4, Codec::kZstd});
    tuning.discard = dice_.Percent(30) || options_.discard;
    tuning.patches = dice_.Percent(80);
    return tuning;
  }

  // Mounts the volume and works on it, up to a crash or an unmount.
  absl::Status Live(int steps_to_age, const FtlMemory& memory) {
    std::unique_ptr<SimVolume> successor;
    {
      Crasher crasher(*volume_, dice_.Next(), options_.background);
      crasher.set_percent(10);
      const Tuning tuning = SomeTuning();
      ASSIGN_OR_RETURN(const auto filesystem,
                       volume_->Mount(tuning, {.background = options_.background,
                                               .checkpoint_bytes =
                                                   dice_.OneOf<uint64_t>({200 * kKiB, 0, 8 * kMiB}),
                                               .memory = memory}));
      ASSIGN_OR_RETURN(const Snapshot tree, Examine(*filesystem, model_));
      RETURN_IF_ERROR(RecoverAll(crasher, 1));
      // What a user has seen since the mount may not be taken back, synced or not.
      model_ = Model(tree, page_size_);
      crasher.CrashNow();
      RETURN_IF_ERROR(Annotate(RecoverAll(crasher, 1), "just after recovery"));
      ASSIGN_OR_RETURN(successor, Work(*filesystem, crasher, steps_to_age));
      const FtlStats stats = filesystem->ftl().Stats();
      coverage_.placed_pages += stats.placed_pages;
      coverage_.moved_bytes += stats.cleaner_bytes;
      coverage_.discarded_bytes += stats.discarded_bytes;
      if (tuning.codec != Codec::kNone && stats.user_bytes > stats.stored_bytes) {
        coverage_.compressed_away_bytes += stats.user_bytes - stats.stored_bytes;
      }
    }
    volume_ = std::move(successor);
    return absl::OkStatus();
  }

  // Returns the volume to go on with.
  absl::StatusOr<std::unique_ptr<SimVolume>> Work(Filesystem& filesystem, Crasher& crasher,
                                                  int steps_to_age) {
    Workload workload(filesystem, volume_->device(), model_, dice_.Next(),
                      {full_percent_, dice_.OneOf<uint64_t>({0, 4, 15, 200})});
    const int last_step = steps_to_age + dice_.Below(kMaxStepsPerMount);
    const bool ends_in_crash = dice_.Percent(85);
    std::optional<Backup> backup;
    for (int step = 0; step <= last_step + (ends_in_crash ? kMaxStepsPerMount : 0); ++step) {
      const std::string where = absl::StrCat("step ", step);
      crasher.set_percent(step < steps_to_age ? 0 : 25);
      RETURN_IF_ERROR(Annotate(workload.Step(), where));
      if (ends_in_crash && step >= last_step) {
        std::vector<Crash> crashes = crasher.Take();
        if (!crashes.empty()) return std::move(dice_.Pick(crashes).volume);
      }
      const uint64_t states_before = coverage_.states;
      RETURN_IF_ERROR(Annotate(RecoverAll(crasher, 0), where));
      if (backup) coverage_.in_backup += coverage_.states - states_before;
      workload.TakePromise();
      if (step < steps_to_age) continue;
      if (dice_.Percent(5)) crasher.CrashNow();
      RETURN_IF_ERROR(Annotate(StepBackup(filesystem, backup), "backing up"));
    }
    backup.reset();
    RETURN_IF_ERROR(filesystem.Close());
    RETURN_IF_ERROR(CheckDiscards(filesystem.ftl()));
    RETURN_IF_ERROR(Annotate(RecoverAll(crasher, 0), "unmounting"));
    model_.Synced(std::nullopt);
    Dice fate(dice_.Next());
    return volume_->AfterPowerCut(fate);
  }

  struct Backup {
    std::unique_ptr<Device> source;
    Model model;  // As of its instant.
  };

  // Now and then begins a backup, or copies the one that was begun some steps ago.
  absl::Status StepBackup(Filesystem& filesystem, std::optional<Backup>& backup) {
    if (!filesystem.ftl().geometry().holds_map() || !dice_.Percent(backup ? 10 : 2)) {
      return absl::OkStatus();
    }
    if (backup) return FinishBackup(*std::exchange(backup, std::nullopt));
    ASSIGN_OR_RETURN(std::unique_ptr<Device> source, filesystem.BeginBackup());
    backup.emplace(std::move(source), model_);
    backup->model.Synced(std::nullopt);
    return absl::OkStatus();
  }

  // The power fails for the image too, which then has to be whole or no volume at all.
  absl::Status FinishBackup(const Backup& backup) {
    SimVolume image(backup.source->size());
    Crasher crasher(image, dice_.Next(), /*background=*/false);
    crasher.set_percent(10);
    absl::Status copied = BackUp(*backup.source, image);
    const Buffer block(kBlockSize);
    if (!copied.ok() && ErrnoOf(backup.source->Read(0, block.span())) != ECANCELED) return copied;
    crasher.CrashNow();
    const std::vector<Crash> crashes = crasher.Take();
    for (const Crash& crash : crashes) {
      const bool whole = copied.ok() && &crash == &crashes.back();
      if (!whole && !ReadSuperblock(crash.volume->device()).ok()) continue;
      ++coverage_.states;
      ++coverage_.in_backup;
      ASSIGN_OR_RETURN(const auto filesystem, crash.volume->Mount());
      RETURN_IF_ERROR(Check(*filesystem, /*scrub=*/true));
      RETURN_IF_ERROR(Examine(*filesystem, backup.model).status());
      coverage_.backups += whole ? 1 : 0;
    }
    return absl::OkStatus();
  }

  absl::Status Upgrade() {
    if (ReadSuperblock(volume_->device())->version() > 1) return absl::OkStatus();
    Crasher crasher(*volume_, dice_.Next(), /*background=*/false);
    crasher.set_percent(50);
    const absl::Status status = format1::Upgrade(volume_->storage()).status();
    if (ErrnoOf(status) != ENOSPC) RETURN_IF_ERROR(status);
    volume_->map().Settle();
    const uint64_t before = coverage_.states;
    RETURN_IF_ERROR(RecoverAll(crasher, 0));
    coverage_.in_upgrade += coverage_.states - before;
    return absl::OkStatus();
  }

  // The last few free segments are about to be written, and are left as they are.
  absl::Status CheckDiscards(Ftl& ftl) {
    if (!PartsOf(ftl).discard || ftl.Stats().free_segments <= kFreeSegmentsForUsers) {
      return absl::OkStatus();
    }
    const size_t left = CountUndiscarded(ftl, volume_->device());
    if (left == 0) return absl::OkStatus();
    return Error(EBADMSG, absl::StrCat("unmounting left ", left, " free segments undiscarded"));
  }

  absl::Status Grow() {
    volume_->device().Resize(volume_->device().size() + dice_.Between(1, 200) * kBlockSize);
    Crasher crasher(*volume_, dice_.Next(), /*background=*/false);
    crasher.set_percent(100);
    RETURN_IF_ERROR(Ftl::Grow(volume_->storage()));
    const uint64_t before = coverage_.states;
    RETURN_IF_ERROR(RecoverAll(crasher, 0));
    coverage_.in_growth += coverage_.states - before;
    return absl::OkStatus();
  }

  // `earlier` is the number of crashes that led up to these with no work in between.
  absl::Status RecoverAll(Crasher& crasher, int earlier) {
    for (const Crash& crash : crasher.Take()) {
      RETURN_IF_ERROR(Annotate(Recover(crash, earlier), crash.power_cut ? "power cut" : "kill"));
    }
    return absl::OkStatus();
  }

  absl::Status Recover(const Crash& crash, int earlier) {
    ++coverage_.states;
    coverage_.power_cuts += crash.power_cut ? 1 : 0;
    coverage_.in_map += crash.in_map ? 1 : 0;
    coverage_.in_recovery += earlier > 0 ? 1 : 0;
    if (options_.damage) RETURN_IF_ERROR(Damage(*crash.volume));
    Crasher crasher(*crash.volume, dice_.Next(), /*background=*/false);
    if (earlier + 1 < kMaxCrashesInARow) crasher.set_percent(crash.power_cut ? 1 : 8);
    {
      Tuning tuning = SimVolume::SmallCache(128, 64);
      tuning.atime = AtimeMode::kNever;
      tuning.discard = options_.discard;
      ASSIGN_OR_RETURN(const auto filesystem, crash.volume->Mount(tuning));
      const FtlStats stats = filesystem->ftl().Stats();
      coverage_.replayed_bundles += stats.recovered_bundles;
      coverage_.with_patched_pages += stats.patched_bytes > 0 ? 1 : 0;
      // What recovery takes for free is destroyed before the files are read.
      if (options_.discard && earlier == 0 && dice_.Percent(25)) {
        RETURN_IF_ERROR(filesystem->ftl().Clean());
      }
      RETURN_IF_ERROR(Examine(*filesystem, model_).status());
    }
    return RecoverAll(crasher, earlier + 1);
  }

  absl::Status Damage(SimVolume& crashed) {
    ASSIGN_OR_RETURN(const std::vector<LoggedBundle> bundles, BundlesToReplay(crashed));
    if (bundles.empty()) return absl::OkStatus();
    // Recovery knows least about the last few.
    const uint64_t among = std::min<uint64_t>(bundles.size(), dice_.OneOf({4, 1000}));
    const LoggedBundle& bundle = bundles[bundles.size() - 1 - dice_.Below(among)];
    const uint64_t at = dice_.Below(dice_.OneOf({bundle.header_bytes, bundle.extent.bytes}));
    const Harm harm = AnyHarm(dice_);
    const absl::StatusOr<Outcome> outcome = RecoverHarmed(crashed, bundle, at, harm, model_);
    RETURN_IF_ERROR(Annotate(outcome.status(),
                             absl::StrCat("damage at byte ", at, " of bundle ", bundle.earlier)));
    ++coverage_.harmed;
    if (bundle.moves_pages) ++coverage_.harmed_moves;
    if (*outcome == Outcome::kAllReplayed && at < bundle.header_bytes) ++coverage_.replaced_headers;
    if (*outcome == Outcome::kRefused) ++coverage_.refusals;
    if (*outcome == Outcome::kEndDropped) ++coverage_.dropped_ends;
    return absl::OkStatus();
  }

  const TrialOptions options_;
  Coverage& coverage_;
  Dice dice_;
  const uint32_t page_size_;
  const uint32_t segment_size_;
  const uint64_t full_percent_;
  Model model_;
  std::unique_ptr<SimVolume> volume_;
};

}  // namespace

absl::Status RunTrial(const TrialOptions& options, Coverage& coverage) {
  return Trial(options, coverage).Run();
}

}  // namespace alphafs::test
