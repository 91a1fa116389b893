#include "ftl/log/page_reader.h"

#include <algorithm>
#include <string>
#include <vector>

#include "absl/container/inlined_vector.h"
#include "absl/strings/str_cat.h"
#include "ftl/base/log.h"
#include "ftl/base/status.h"
#include "ftl/device/run_reader.h"
#include "ftl/format/page_codec.h"

namespace alphafs {
namespace {

// A run fits one huge page even if both its ends are unaligned. Reading across a small gap, such as
// a bundle's header, costs less than another request.
constexpr RunLimits kReadLimits{.max_bytes = 2 * kMiB - 2 * kBlockSize, .max_gap_bytes = 32 * kKiB};
// Verification passes over the whole device, so it reads across larger gaps.
constexpr RunLimits kVerifyLimits{.max_bytes = kMiB, .max_gap_bytes = 128 * kKiB};
constexpr uint64_t kMaxDamageMessages = 100;

}  // namespace

void PageReader::Read(Ino ino, absl::Span<PageRead> pages) {
  const Journal::PinnedPages pinned = journal_.PinPages(ino, pages);
  absl::InlinedVector<PageRead*, 8> on_device;
  for (PageRead& page : pages) {
    if (page.patched) {
      if (!page.status.ok()) page.status = ReportDamage({ino, page.index});
    } else if (page.entry && page.entry->lost()) {
      page.status = ReportDamage({ino, page.index});
    } else if (!page.has_stored_bytes()) {
      std::fill_n(page.data, page_size_, '\0');
    } else if (!ReadFromQueue(ino, page)) {
      on_device.push_back(&page);
    }
  }
  ReadFromDevice(ino, absl::MakeSpan(on_device));
}

bool PageReader::ReadFromQueue(Ino ino, PageRead& page) {
  const size_t bytes = page.entry->stored;
  if (!context_.writer.CopyIfQueued(page.entry->address(), {page.data, bytes})) return false;
  if (page.entry->is_compressed()) {
    Decode(ino, page, std::string(page.data, bytes));  // A codec cannot work in place.
  } else {
    Decode(ino, page, {page.data, bytes});
  }
  return true;
}

void PageReader::ReadFromDevice(Ino ino, absl::Span<PageRead*> pages) {
  std::ranges::sort(pages, {}, [](const PageRead* page) { return page->entry->address(); });
  absl::InlinedVector<Piece, 8> pieces;
  pieces.reserve(pages.size());
  for (const PageRead* page : pages) {
    pieces.push_back({.extent = page->entry->extent()});
    if (!page->entry->is_compressed()) pieces.back().destination = {page->data, page_size_};
  }
  ReadInRuns(context_.device, context_.buffers, pieces, kReadLimits,
             [&](size_t i, const absl::StatusOr<absl::string_view>& stored) {
               if (stored.ok()) return Decode(ino, *pages[i], *stored);
               pages[i]->status = Error(EIO, stored.status().message());
             });
}

void PageReader::Decode(Ino ino, PageRead& page, absl::string_view stored) {
  const PageId id{ino, page.index};
  if (!DecodePage(id, *page.entry, stored, {page.data, page_size_})) page.status = ReportDamage(id);
}

void PageReader::Verify(absl::Span<const MappedPage> pages,
                        absl::FunctionRef<void(PageId)> on_damage) {
  std::vector<Piece> pieces;
  pieces.reserve(pages.size());
  for (const MappedPage& mapped : pages) pieces.push_back({.extent = mapped.entry.extent()});
  std::string contents(page_size_, '\0');
  const auto verify = [&](size_t i, const absl::StatusOr<absl::string_view>& stored) {
    const auto& [page, entry] = pages[i];
    if (stored.ok() && DecodePage(page, entry, *stored, absl::MakeSpan(contents))) return;
    // A read error may pass. On a volume that is in use, the page may also be queued or have moved.
    // And patches may have replaced all of it.
    if (!stored.ok() || !read_only_ || journal_.IsPatched(page)) {
      PageRead again{.index = page.index, .data = contents.data()};
      Read(page.ino, {&again, 1});
      if (again.status.ok()) return;
    }
    on_damage(page);
  };
  ReadInRuns(context_.device, context_.buffers, pieces, kVerifyLimits, verify);
}

absl::Status PageReader::ReportDamage(PageId page) {
  const std::string message = absl::StrCat("page ", page.index, " of inode ",
                                           static_cast<uint64_t>(page.ino), " is damaged");
  if (++damaged_pages_ <= kMaxDamageMessages) Log(Severity::kError, message);
  return Error(EIO, message);
}

}  // namespace alphafs
