// The sections that report on parallel and green paging.
#include <algorithm>
#include <utility>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "absl/strings/str_join.h"
#include "cache/sim/report/sections.h"
#include "ftl/base/digits.h"
#include "ftl/base/text.h"

namespace alphafs {
namespace {

constexpr size_t kMaxBands = 64;

std::string ModelSummary(const ModelConfig& config, uint64_t page_size) {
  return absl::StrFormat("%s pages (%s), a hit takes 1 unit of time and a miss %d",
                         Grouped(config.pages), HumanSize(config.pages * page_size),
                         config.miss_cost);
}

Cell Ratio(double value, double best) { return best > 0 ? Cell{value / best} : Cell{}; }

// Tenants beyond kMaxBands share the last band.
Chart TimelineChart(std::string title, const Timeline& timeline,
                    const std::vector<std::string>& names, size_t pages, uint64_t end) {
  Chart chart = {.kind = Chart::Kind::kStackedSteps,
                 .title = std::move(title),
                 .x_label = "Time in hits",
                 .y_label = "Pages held",
                 .y_max = static_cast<double>(pages)};
  for (size_t tenant = 0; tenant < timeline.pages.size(); ++tenant) {
    const std::vector<double>& held = timeline.pages[tenant];
    if (tenant < kMaxBands) {
      chart.series.push_back({names[tenant], std::vector<Point>(held.size() + 1), tenant});
    } else {
      chart.series.back().name = "all others";
    }
    for (size_t i = 0; i <= held.size(); ++i) {
      Point& point = chart.series.back().points[i];
      point.x = static_cast<double>(std::min(i * timeline.step, end));
      if (i < held.size()) point.y += held[i];
    }
  }
  return chart;
}

// Gives all charts the same time axis, so that they can be compared by eye.
void AlignTime(std::vector<Chart>& charts) {
  double end = 0;
  for (const Chart& chart : charts) end = std::max(end, chart.series[0].points.back().x);
  for (Chart& chart : charts) chart.x_max = end;
}

Table PerModeTable(const std::string& trace, const Study& study, const SharedCache& cache) {
  Table table = {.columns = {{"trace"},
                             {"pages"},
                             {"miss_cost"},
                             {"tenants"},
                             {"share", "share"},
                             {"makespan", "makespan"},
                             {"makespan_lower_bound"},
                             {"makespan_ratio", "to bound", 3},
                             {"mean_completion_time", "mean completion"},
                             {"mean_completion_time_lower_bound"},
                             {"mean_completion_time_ratio", "to bound", 3},
                             {"memory_impact", "memory impact"},
                             {"peak_pages", "peak pages"}}};
  for (size_t i = 0; i < cache.results.size(); ++i) {
    const ParallelResult& result = cache.results[i];
    table.rows.push_back({{trace},
                          {uint64_t{cache.config.pages}},
                          {cache.config.miss_cost},
                          {uint64_t{cache.tenants.size()}},
                          {std::string(ShareModeName(study.shares[i]))},
                          {result.makespan},
                          {cache.bound.makespan},
                          Ratio(result.makespan, cache.bound.makespan),
                          {result.mean_completion_time},
                          {cache.bound.mean_completion_time},
                          Ratio(result.mean_completion_time, cache.bound.mean_completion_time),
                          {result.memory_impact},
                          {result.peak_memory}});
  }
  return table;
}

Table PerTenantTable(const Study& study, const SharedCache& cache) {
  Table table = {.columns = {{"pages"},
                             {"miss_cost"},
                             {"share", "share"},
                             {"tenant", "tenant"},
                             {"completion_time", "completion"},
                             {"hits", "hits"},
                             {"misses", "misses"},
                             {"memory_impact", "memory impact"}}};
  for (size_t i = 0; i < cache.results.size(); ++i) {
    for (size_t tenant = 0; tenant < cache.tenants.size(); ++tenant) {
      const TenantResult& result = cache.results[i].tenants[tenant];
      table.rows.push_back({{uint64_t{cache.config.pages}},
                            {cache.config.miss_cost},
                            {std::string(ShareModeName(study.shares[i]))},
                            {cache.tenants[tenant]},
                            {result.completion_time},
                            {result.hits},
                            {result.misses},
                            {result.memory_impact}});
    }
  }
  return table;
}

}  // namespace

Section SharingSection(const Study& study, const SharedCache& cache, bool per_tenant) {
  const std::string trace = absl::StrJoin(
      study.workloads, " + ", [](std::string* out, const Workload& one) { *out += one.name; });
  Section section = {
      .title = trace,
      .summary = absl::StrCat(cache.tenants.size(),
                              cache.tenants.size() == 1 ? " tenant has " : " tenants share ",
                              ModelSummary(cache.config, cache.page_size)),
      .table = per_tenant ? PerTenantTable(study, cache) : PerModeTable(trace, study, cache),
      .notes = {absl::StrFormat(
          "Lower bound: no algorithm beats a makespan of %s or a mean completion time of %s.",
          Grouped(cache.bound.makespan), Grouped(cache.bound.mean_completion_time))}};
  for (size_t i = 0; i < cache.results.size(); ++i) {
    const ParallelResult& result = cache.results[i];
    section.charts.push_back(
        TimelineChart(absl::StrCat("Who holds the cache: ", ShareModeName(study.shares[i])),
                      result.timeline, cache.tenants, cache.config.pages, result.makespan));
  }
  AlignTime(section.charts);
  return section;
}

Section GreenSection(const std::string& trace, const GreenCache& cache) {
  const GreenResult& result = cache.result;
  Section section = {
      .title = trace,
      .summary = "up to " + ModelSummary(cache.config, cache.page_size),
      .table = {.columns = {{"trace"},
                            {"pages"},
                            {"miss_cost"},
                            {"algorithm", "algorithm"},
                            {"fixed_pages", "pages"},
                            {"memory_impact", "memory impact"},
                            {"ratio", "to best boxes", 3},
                            {"completion_time", "completion"},
                            {"misses", "misses"},
                            {"peak_pages", "peak pages"}}},
      .notes = {
          "A box starts empty. A fixed cache is never emptied, so it can beat the best boxes."}};
  const auto add_row = [&](const std::string& algorithm, const Cell& pages, const GreenRun& run) {
    section.table.rows.push_back({{trace},
                                  {uint64_t{cache.config.pages}},
                                  {cache.config.miss_cost},
                                  {algorithm},
                                  pages,
                                  {run.memory_impact},
                                  Ratio(run.memory_impact, result.best_boxes.memory_impact),
                                  {run.completion_time},
                                  {run.misses},
                                  {run.peak_memory}});
  };
  const auto add_boxes = [&](const std::string& algorithm, const GreenRun& run) {
    add_row(algorithm, {}, run);
    section.charts.push_back(TimelineChart("Cache size over time: " + algorithm, run.timeline,
                                           {trace}, cache.config.pages, run.completion_time));
  };
  add_boxes("rand-green", result.rand_green);
  add_boxes("best-boxes", result.best_boxes);
  for (const FixedSizeRun& fixed : result.fixed) {
    add_row("fixed", {uint64_t{fixed.pages}}, fixed.run);
  }
  AlignTime(section.charts);
  return section;
}

}  // namespace alphafs
