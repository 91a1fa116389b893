#include "fs/control/statistics.h"

#include <algorithm>

#include "absl/strings/str_cat.h"

namespace alphafs {
namespace {

using Text = absl::string_view;
using Table = std::vector<Statistic>;
using enum Statistic::Kind;

Statistic Counter(Text key, uint64_t value, Text help) {
  return {key, kCounter, help, "", {{"", value}}};
}

Statistic Gauge(Text key, Statistic::Value value, Text help) {
  return {key, kGauge, help, "", {{"", std::move(value)}}};
}

Statistic Boolean(Text key, bool value, Text help) { return Gauge(key, uint64_t{value}, help); }

// Has no sample while `text` is empty.
Statistic OptionalText(Text key, const std::string& text, Text help) {
  return text.empty() ? Statistic{key, kGauge, help} : Gauge(key, text, help);
}

double Ratio(uint64_t dividend, uint64_t divisor) {
  return divisor == 0 ? 0 : static_cast<double>(dividend) / static_cast<double>(divisor);
}

Table MountTable(const Snapshot& snapshot) {
  const FtlStats& ftl = snapshot.filesystem.ftl;
  const uint64_t held_bytes = snapshot.filesystem.cache.held_pages * snapshot.page_size;
  const uint64_t lost_bytes = snapshot.filesystem.lost_bytes;
  std::string health = "ok";
  std::string cause;
  if (!ftl.failure.ok()) {
    health = "failed";
    cause = std::string(ftl.failure.message());
  } else if (lost_bytes > 0) {
    health = "lost";
    cause = absl::StrCat(HumanSize(lost_bytes), " of written data could not be stored");
  } else if (held_bytes > 0) {
    health = "full";
    cause = absl::StrCat(HumanSize(held_bytes), " of written data is only in memory");
  } else if (ftl.damaged_pages > 0) {
    health = "damaged";
    cause = absl::StrCat("a page failed its checksum, ", ftl.damaged_pages, " in all");
  }
  return {
      Gauge("pid", snapshot.pid, "The daemon's process ID"),
      Gauge("uptime_seconds", snapshot.uptime_seconds, "Time since the mount"),
      Gauge("page_size", uint64_t{snapshot.page_size}, "Bytes in a page"),
      Gauge("health", health, "ok, or else damaged, full, lost or failed"),
      Boolean("health.ok", health == "ok", "1 while health is ok"),
      OptionalText("health.cause", cause, "Why health is not ok"),
      Boolean("mount.sync_is_durable", snapshot.sync_is_durable,
              "1 if all is durable when sync(2) or syncfs(2) returns"),
      Boolean("mount.umount_is_durable", snapshot.umount_is_durable,
              "1 if all is durable when the last umount(2) returns"),
      Gauge("memory.limit_bytes", snapshot.memory_limit, "The machine's or the cgroup's memory"),
      Gauge("memory.budget_bytes", snapshot.memory_budget,
            "The resident size that the daemon should stay within"),
      Gauge("fs.inodes", snapshot.filesystem.inodes, "Files, directories and other inodes"),
      Gauge("fs.open_files", snapshot.filesystem.open_files, "Files that are open"),
      Gauge("space.capacity_bytes", ftl.capacity_bytes, "The capacity that df shows"),
      Gauge("space.used_bytes", ftl.used_bytes, "What df counts as used, with dirty pages"),
      Gauge("space.held_bytes", held_bytes, "Written data that waits in memory for space"),
      Counter("space.lost_bytes", lost_bytes, "Written data that could not be stored"),
      Gauge("space.live_bytes", ftl.live_bytes, "What live pages take up in the log"),
      Gauge("space.backing_bytes", ftl.backing_bytes, "The size of the backing file"),
      Boolean("recovery.was_clean", ftl.was_clean, "1 if the volume had been closed properly"),
      Gauge("recovery.bundles", ftl.recovered_bundles, "Bundles replayed at mount"),
      Gauge("recovery.seconds", ftl.recovery_seconds, "Time that recovery took"),
      Counter("trace.recorded", snapshot.trace_recorded, "Requests written to traces"),
      Counter("trace.dropped", snapshot.trace_dropped, "Requests that traces had to leave out"),
  };
}

Table CacheTable(const Snapshot& snapshot) {
  const CacheStats& cache = snapshot.filesystem.cache;
  const PagerStats& pager = cache.pager;
  return {
      Gauge("cache.capacity_pages", snapshot.capacity_pages, "cache_size in pages"),
      Gauge("cache.limit_pages", pager.limit, "Pages that may be cached now; fewer under green"),
      Gauge("cache.alpha", snapshot.alpha, "Pages per eviction and per bundle"),
      Gauge("cache.pages", pager.pages, "Pages cached"),
      Gauge("cache.dirty_pages", cache.dirty_pages, "Pages that have yet to be written"),
      Gauge("cache.memory_bytes", cache.memory_bytes, "Memory held for pages"),
      Counter("cache.hits", pager.hits, "Requests for a cached page"),
      Counter("cache.faults", pager.faults, "Requests for a page that was not cached"),
      Gauge("cache.hit_ratio", Ratio(pager.hits, pager.hits + pager.faults), "Hits per request"),
      Counter("cache.readahead_pages", cache.readahead_pages, "Pages read ahead"),
      Counter("cache.evictions", pager.evictions, "Evictions, each of up to alpha pages"),
      Counter("cache.optimal_evictions", pager.optimum.evictions,
              "The fewest evictions that could have served the same requests"),
      Boolean("cache.optimal_exact", pager.optimum.exact,
              "1 if the optimum is exact, 0 if it is estimated"),
      Gauge("cache.competitive_ratio",
            Ratio(std::max<uint64_t>(pager.evictions, 1),
                  std::max<uint64_t>(pager.optimum.evictions, 1)),
            "Evictions per optimal eviction, each taken as at least 1"),
      Counter("cache.memory_impact", pager.memory_impact,
              "The cache's limit in pages, summed over the model's time"),
  };
}

Table FtlTable(const Snapshot& snapshot) {
  const FtlStats& ftl = snapshot.filesystem.ftl;
  return {
      Counter("ftl.bundles", ftl.bundles, "Bundles of pages handed to the translation layer"),
      Counter("ftl.user_pages", ftl.user_pages, "The pages in them"),
      Counter("ftl.user_bytes", ftl.user_bytes, "Their bytes, before compression"),
      Counter("ftl.stored_bytes", ftl.stored_bytes, "Their bytes, after compression"),
      Gauge("ftl.pages_per_bundle", Ratio(ftl.user_pages, ftl.bundles), "Pages in a mean bundle"),
      Counter("ftl.device_bytes", ftl.device_bytes, "All bytes written to the backing file"),
      Counter("ftl.device_writes", ftl.device_writes, "Write requests to the backing file"),
      Counter("ftl.device_flushes", ftl.device_flushes, "Flushes of the backing file"),
      Counter("ftl.device_reads", ftl.device_reads, "Read requests to the backing file"),
      Counter("ftl.device_read_bytes", ftl.device_read_bytes, "Bytes read from the backing file"),
      Gauge("ftl.write_amplification",
            Ratio(ftl.device_bytes + ftl.map_bytes_written, ftl.user_bytes),
            "Bytes written to the backing file and the map, per byte of ftl.user_bytes"),
      Counter("ftl.cleaner_bytes", ftl.cleaner_bytes, "Bytes written to move live pages"),
      Counter("ftl.cleaned_segments", ftl.cleaned_segments, "Segments that the cleaner emptied"),
      Counter("ftl.discarded_bytes", ftl.discarded_bytes, "Bytes given back to the host"),
      Counter("ftl.damaged_pages", ftl.damaged_pages, "Times that a page failed its checksum"),
      Gauge("ftl.segments", ftl.segments, "Segments in the log"),
      Gauge("ftl.free_segments", ftl.free_segments, "Segments that are free"),
      Gauge("wear.min", ftl.segment_writes_min, "Lifetime writes of the least written segment"),
      Gauge("wear.mean", Ratio(ftl.segment_writes_total, ftl.segments),
            "Lifetime writes of a mean segment"),
      Gauge("wear.max", ftl.segment_writes_max, "Lifetime writes of the most written segment"),
      Counter("wear.segment_writes", ftl.segment_writes_total, "Lifetime writes of all segments"),
      Counter("map.checkpoints", ftl.checkpoints, "Times that the map caught up with the log"),
      Counter("map.bytes_written", ftl.map_bytes_written, "All bytes written by RocksDB"),
      Gauge("map.space_bytes", ftl.map_space_bytes, "What the map takes of a format 2 volume"),
      Counter("map.mended_blocks", ftl.mended_map_blocks,
              "Damaged blocks of the map that were replaced by their copies"),
  };
}

Table WrittenTable(const Snapshot& snapshot) {
  constexpr double kSecondsPerDay = 24 * 60 * 60;
  const FtlStats& ftl = snapshot.filesystem.ftl;
  const uint64_t device_bytes = ftl.device_bytes + ftl.map_bytes_written;
  return {
      Counter("written.program_bytes", snapshot.filesystem.written_bytes,
              "Bytes that programs wrote to files"),
      Counter("written.device_bytes", device_bytes, "Bytes written to the log and the map"),
      Gauge("written.device_bytes_per_day",
            device_bytes * kSecondsPerDay / std::max(snapshot.uptime_seconds, 1.0),
            "The same for a day, at the mean rate since the mount"),
      Counter("written.lifetime_bytes", ftl.lifetime_bytes,
              "Bytes written to the log and the map over the volume's life"),
      Counter("patch.pages", ftl.patches, "Pages that were logged as patches"),
      Counter("patch.log_bytes", ftl.patch_bytes, "What those patches take in the log"),
      Counter("patch.placed_pages", ftl.placed_pages, "Patched pages that were then logged whole"),
      Gauge("patch.memory_bytes", ftl.patched_bytes, "Memory of the pages that wait for that"),
  };
}

Table LatencyTable(const Snapshot& snapshot) {
  const auto row = [&](Text key, Statistic::Kind kind, auto LatencySummary::* field, Text help) {
    Statistic statistic{key, kind, help, "operation"};
    for (size_t i = 0; i < kOperations; ++i) {
      statistic.samples.push_back({std::string(kOperationNames[i]), snapshot.latencies[i].*field});
    }
    return statistic;
  };
  using L = LatencySummary;
  return {
      row("latency.OP.requests", kCounter, &L::count, "Requests from the kernel"),
      row("latency.OP.seconds", kCounter, &L::total, "Time spent on them"),
      row("latency.OP.p50_seconds", kGauge, &L::p50, "Their median latency"),
      row("latency.OP.p90_seconds", kGauge, &L::p90, "Their 90th percentile"),
      row("latency.OP.p99_seconds", kGauge, &L::p99, "Their 99th percentile"),
      row("latency.OP.p999_seconds", kGauge, &L::p999, "Their 99.9th percentile"),
      row("latency.OP.max_seconds", kGauge, &L::max, "The slowest of them"),
  };
}

Table TenantTable(const Snapshot& snapshot) {
  const auto row = [&](Text key, Statistic::Kind kind, uint64_t TenantStats::* field, Text help) {
    Statistic statistic{key, kind, help, "tenant"};
    for (const TenantStats& tenant : snapshot.filesystem.cache.pager.tenants) {
      statistic.samples.push_back({tenant.name, tenant.*field});
    }
    return statistic;
  };
  return {
      row("tenant.ID.hits", kCounter, &TenantStats::hits, "A tenant's hits"),
      row("tenant.ID.faults", kCounter, &TenantStats::faults, "A tenant's faults"),
      row("tenant.ID.pages", kGauge, &TenantStats::pages, "A tenant's cached pages"),
      row("tenant.ID.quota", kGauge, &TenantStats::quota, "A tenant's quota in pages"),
  };
}

}  // namespace

std::vector<Statistic> ListStatistics(const Snapshot& snapshot) {
  Table all;
  for (const auto part :
       {MountTable, CacheTable, FtlTable, WrittenTable, LatencyTable, TenantTable}) {
    std::ranges::move(part(snapshot), std::back_inserter(all));
  }
  return all;
}

}  // namespace alphafs
