// Fetches pages from the log, verifies their checksums and decompresses them. Thread-safe, with no
// lock of its own.
#pragma once

#include <atomic>
#include <cstdint>

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "absl/types/span.h"
#include "ftl/log/context.h"
#include "ftl/log/journal.h"
#include "ftl/log/page_read.h"

namespace alphafs {

class PageReader {
 public:
  // `read_only` promises that no page moves while the volume is open.
  PageReader(const LogContext& context, Journal& journal, bool read_only)
      : context_(context),
        journal_(journal),
        page_size_(context.superblock.geometry.page_size),
        read_only_(read_only) {}

  // Reads the current contents of `pages`, which ascend.
  void Read(Ino ino, absl::Span<PageRead> pages);

  // Calls `on_damage` for each of `pages` that would read as EIO. They have stored bytes, may
  // belong to any files, and are sorted by address. Their entries may be out of date.
  void Verify(absl::Span<const MappedPage> pages, absl::FunctionRef<void(PageId)> on_damage);

  // Counts and logs a page that failed its checksum, and returns the error for it.
  absl::Status ReportDamage(PageId page);
  uint64_t damaged_pages() const { return damaged_pages_; }

 private:
  // Returns false if the page is not in the writer's queue, and so is on the device.
  bool ReadFromQueue(Ino ino, PageRead& page);
  void ReadFromDevice(Ino ino, absl::Span<PageRead*> pages);
  void Decode(Ino ino, PageRead& page, absl::string_view stored);

  const LogContext context_;
  Journal& journal_;
  const uint32_t page_size_;
  const bool read_only_;
  std::atomic<uint64_t> damaged_pages_ = 0;
};

}  // namespace alphafs
