// Fetches pages from the log. Thread-safe.
#pragma once

#include "absl/status/status.h"
#include "absl/types/span.h"
#include "ftl/ftl.h"
#include "ftl/journal.h"

namespace alphafs {

// As Ftl::Read.
void ReadPages(Journal& journal, Ino ino, absl::Span<PageRead> pages);

// Counts and logs a page that failed its checksum, and returns the error for it.
absl::Status ReportDamagedPage(Journal& journal, PageId page);

}  // namespace alphafs
