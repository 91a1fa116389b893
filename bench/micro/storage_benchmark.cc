// What the translation layer and the cache cost for each page, in one thread and without a device.
#include <benchmark/benchmark.h>

#include <algorithm>
#include <functional>
#include <random>
#include <vector>

#include "bench/micro/ram_volume.h"
#include "cache/page_cache.h"

namespace alphafs {
namespace {

constexpr Ino kFile{2};
constexpr size_t kPage = 4 * kKiB;
constexpr size_t kAlpha = 256;

std::string Noise(size_t bytes) {
  std::string noise(bytes, '\0');
  std::ranges::generate(noise, std::mt19937_64(1));
  return noise;
}

// Logs one bundle of the pages that `next` names.
void WriteBundle(Ftl& ftl, const std::function<PageIndex()>& next) {
  static const std::string kContents = Noise(kPage);
  std::vector<PageWrite> pages(kAlpha);
  for (PageWrite& page : pages) page = {{kFile, next()}, kContents};
  std::ranges::sort(pages, {}, &PageWrite::page);
  ALPHAFS_CHECK(ftl.Write(absl::MakeSpan(pages), 0).ok());
  ftl.StartWriteback();
}

void Fill(Ftl& ftl, uint64_t pages) {
  for (PageIndex next = 0; next < pages;) WriteBundle(ftl, [&] { return next++; });
}

// In the steady state of a 1 GiB volume. The arguments are the live data in per cent of the volume,
// and the per cent of it that gets nine writes in ten.
void FtlOverwrite(benchmark::State& state) {
  RamVolume volume(kGiB);
  Ftl& ftl = volume.ftl();
  const uint64_t pages = RoundDown(kGiB / kPage * state.range(0) / 100, kAlpha);
  const uint64_t hot = pages * state.range(1) / 100;
  std::mt19937_64 random(1);
  const auto next = [&] {
    return random() % 10 != 0 ? random() % hot : hot + random() % (pages - hot);
  };
  Fill(ftl, pages);
  while (ftl.Stats().device_bytes < 6 * kGiB) WriteBundle(ftl, next);

  const FtlStats before = ftl.Stats();
  for (auto _ : state) WriteBundle(ftl, next);
  const FtlStats after = ftl.Stats();
  state.SetItemsProcessed(state.iterations() * kAlpha);
  state.counters["amplification"] =
      static_cast<double>(after.device_bytes + after.map_bytes_written - before.device_bytes -
                          before.map_bytes_written) /
      static_cast<double>(after.user_bytes - before.user_bytes);
}
BENCHMARK(FtlOverwrite)->Args({80, 90})->Args({80, 10})->Iterations(1024);

void FtlRandomRead(benchmark::State& state) {
  constexpr uint64_t kPages = 512 * kMiB / kPage;
  RamVolume volume(kGiB);
  Fill(volume.ftl(), kPages);
  const Buffer frame(kPage);
  std::mt19937_64 random(1);
  for (auto _ : state) {
    PageRead page{random() % kPages, frame.data()};
    volume.ftl().Read(kFile, {&page, 1});
    ALPHAFS_CHECK(page.status.ok());
  }
  state.SetItemsProcessed(state.iterations());
}
BENCHMARK(FtlRandomRead)->Iterations(500'000);

// A cache of 64 MiB under the default policy, over a file that has been written once.
class CachedVolume {
 public:
  explicit CachedVolume(uint64_t file_bytes)
      : cache_(volume_.ftl(),
               {.pager = {std::string(DefaultPolicyName()), {64 * kMiB / kPage, kAlpha}}},
               /*background=*/false),
        file_(*cache_.Open(kFile)) {
    for (uint64_t offset = 0; offset < file_bytes; offset += kMiB) Write(offset, kMiB);
  }

  void Write(uint64_t offset, size_t bytes) {
    ALPHAFS_CHECK(cache_.Write(*file_, offset, {noise_.data(), bytes}).ok());
  }
  void Read(uint64_t offset, size_t bytes) {
    ALPHAFS_CHECK(cache_.Read(*file_, offset, bytes, [](absl::Span<const iovec>) {}).ok());
  }

 private:
  const std::string noise_ = Noise(kMiB);
  RamVolume volume_{kGiB};
  PageCache cache_;
  PageCache::File file_;
};

// The arguments are the file's size in MiB and a request's in KiB. Requests of a page go to random
// places, and larger ones in order.
template <void (CachedVolume::*kRequest)(uint64_t, size_t)>
void Cache(benchmark::State& state) {
  const uint64_t bytes = state.range(1) * kKiB;
  const uint64_t places = state.range(0) * kMiB / bytes;
  CachedVolume volume(places * bytes);
  std::mt19937_64 random(1);
  uint64_t next = 0;
  for (auto _ : state)
    (volume.*kRequest)((bytes == kPage ? random() : next++) % places * bytes, bytes);
  state.SetBytesProcessed(state.iterations() * bytes);
}
BENCHMARK(Cache<&CachedVolume::Read>)
    ->Name("CacheRead")
    ->Args({32, 4})
    ->Args({256, 4})
    ->Args({256, 1024});
BENCHMARK(Cache<&CachedVolume::Write>)
    ->Name("CacheWrite")
    ->Args({32, 4})
    ->Args({256, 4})
    ->Args({256, 1024});

}  // namespace
}  // namespace alphafs
