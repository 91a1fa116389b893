#include <ctime>
#include <memory>
#include <nlohmann/json.hpp>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "fs/cli/auto_alpha.h"
#include "fs/cli/command.h"
#include "fs/cli/open_volume.h"
#include "fs/control/options.h"
#include "fs/core/filesystem.h"
#include "ftl/base/status.h"
#include "ftl/ftl.h"

namespace alphafs {
namespace {

constexpr uint64_t kCacheSize = 8 * kMiB;

struct InfoArguments {
  std::string volume;
  bool json = false;
};

struct VolumeInfo {
  std::string path;
  std::string data_path;
  bool block_device = false;
  uint64_t map_bytes = 0;
  Superblock superblock;
  std::optional<uint64_t> alpha_bytes;
  FilesystemStats stats;
};

absl::StatusOr<VolumeInfo> ReadVolumeInfo(const Volume& volume) {
  VolumeInfo info{volume.path(), volume.data_path(), volume.device().is_block_device()};
  ASSIGN_OR_RETURN(std::unique_ptr<Ftl> ftl,
                   Ftl::Open(volume.storage(), {.read_only = true, .background = false}));
  info.superblock = ftl->superblock();
  ASSIGN_OR_RETURN(info.alpha_bytes, StoredBundleBytes(*ftl));
  ASSIGN_OR_RETURN(const Tuning tuning,
                   ToTuning({.cache_size = kCacheSize}, ftl->geometry().page_size));
  ASSIGN_OR_RETURN(const std::unique_ptr<Filesystem> filesystem,
                   Filesystem::Open(std::move(ftl), tuning, /*background=*/false));
  info.stats = filesystem->Stats();
  info.map_bytes = info.stats.ftl.map_space_bytes;
  if (!volume.map_path().empty()) {
    ASSIGN_OR_RETURN(info.map_bytes, volume.map_directory().Bytes());
  }
  return info;
}

void PrintJson(const VolumeInfo& info) {
  using Json = nlohmann::ordered_json;
  const Superblock& superblock = info.superblock;
  const FtlStats& ftl = info.stats.ftl;
  const Json json = {
      {"volume", info.path},
      {"data", info.data_path},
      {"block_device", info.block_device},
      {"uuid", FormatUuid(superblock.uuid)},
      {"label", superblock.label},
      {"format_version", superblock.version()},
      {"created", superblock.created},
      {"clean", ftl.was_clean},
      {"backing_bytes", superblock.geometry.size},
      {"capacity_bytes", ftl.capacity_bytes},
      {"used_bytes", ftl.used_bytes},
      {"live_bytes", ftl.live_bytes},
      {"map_bytes", info.map_bytes},
      {"inodes", info.stats.inodes},
      {"page_size", superblock.geometry.page_size},
      {"segment_size", superblock.geometry.segment_size},
      {"segments", ftl.segments},
      {"free_segments", ftl.free_segments},
      {"wear_min", ftl.segment_writes_min},
      {"wear_max", ftl.segment_writes_max},
      {"wear_segment_writes", ftl.segment_writes_total},
      {"alpha_bytes", info.alpha_bytes ? Json(*info.alpha_bytes) : Json()},
  };
  absl::PrintF("%s\n", json.dump(2, ' ', false, Json::error_handler_t::replace));
}

std::string FormatDate(time_t seconds) {
  tm parts = {};
  char text[64];
  if (localtime_r(&seconds, &parts) == nullptr) return "unknown";
  return {text, strftime(text, sizeof text, "%F %T %Z", &parts)};
}

void PrintText(const VolumeInfo& info) {
  const Geometry& geometry = info.superblock.geometry;
  const FtlStats& ftl = info.stats.ftl;
  const auto row = [](absl::string_view label, const auto&... parts) {
    absl::PrintF("%-11s %s\n", label, absl::StrCat(parts...));
  };
  row("Volume", Quote(info.path));
  row("Data", Quote(info.data_path), info.block_device ? ", a block device, " : ", a file, ",
      HumanSize(geometry.size));
  row("Map", HumanSize(info.map_bytes));
  row("Label", info.superblock.label.empty() ? "none" : Quote(info.superblock.label));
  row("UUID", FormatUuid(info.superblock.uuid));
  row("Format", "version ", info.superblock.version(), ", made ",
      FormatDate(info.superblock.created));
  row("State", ftl.was_clean ? "clean" : "not closed; the next mount replays its log");
  row("Space", HumanSize(ftl.used_bytes), " used of ", HumanSize(ftl.capacity_bytes), " (",
      100 * ftl.used_bytes / ftl.capacity_bytes, " %)");
  row("Inodes", info.stats.inodes);
  row("Page size", FormatSize(geometry.page_size));
  row("Segments", ftl.segments, " of ", FormatSize(geometry.segment_size), ", ", ftl.free_segments,
      " free");
  row("Wear", "each segment written ", ftl.segment_writes_min, " to ", ftl.segment_writes_max,
      " times");
  row("alpha=auto", info.alpha_bytes ? absl::StrCat(*info.alpha_bytes / geometry.page_size,
                                                    " pages, ", HumanSize(*info.alpha_bytes))
                                     : "not measured");
}

absl::Status Info(const InfoArguments& arguments) {
  ASSIGN_OR_RETURN(const Volume volume, OpenVolume(arguments.volume, OpenMode::kReadOnly));
  const absl::StatusOr<VolumeInfo> info = ReadVolumeInfo(volume);
  RETURN_IF_ERROR(ExplainFailure("read", arguments.volume, info.status()));
  (arguments.json ? PrintJson : PrintText)(*info);
  return FlushOutput();
}

}  // namespace

Command InfoCommand() {
  auto arguments = std::make_shared<InfoArguments>();
  return {
      .name = "info",
      .summary = "Describe a volume that is not mounted",
      .example = "alphafs info /srv/volume",
      .arguments =
          {
              {"VOLUME", &arguments->volume, kVolumeHelp, "", true},
              {"--json", &arguments->json, "Print JSON"},
          },
      .run = [arguments] { return Finish(Info(*arguments)); },
  };
}

}  // namespace alphafs
