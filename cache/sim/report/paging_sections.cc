// The sections that report on α-paging and on the advice for a mount.
#include <algorithm>
#include <cmath>
#include <set>
#include <utility>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "cache/sim/report/sections.h"
#include "ftl/base/digits.h"
#include "ftl/base/text.h"

namespace alphafs {
namespace {

std::string TraceSummary(const Simulation& simulation) {
  const double writes =
      100 * static_cast<double>(simulation.writes) / static_cast<double>(simulation.requests);
  const std::string& columns = simulation.trace.columns;
  return absl::StrFormat("%s requests, %.0f %% writes, %s pages, %s format%s",
                         Grouped(simulation.requests), writes,
                         HumanSize(simulation.trace.page_size), simulation.trace.format,
                         columns.empty() ? "" : ", columns " + columns);
}

Table RunTable(const std::string& trace, const Simulation& simulation,
               const std::vector<RunResult>& runs) {
  Table table = {.columns = {{"trace"},
                             {"", "cache"},
                             {"pages", "pages"},
                             {"alpha", "alpha"},
                             {"policy", "policy"},
                             {"evictions", "evictions"},
                             {"faults", "faults"},
                             {"read_faults", "read faults"},
                             {"pages_written", "pages written"},
                             {"optimal_evictions", "optimum"},
                             {"ratio", "ratio", 3},
                             {"optimal_exact"},
                             {"requests"}}};
  for (const RunResult& run : runs) {
    const bool estimate = !run.optimum.exact;
    table.rows.push_back({{trace},
                          {HumanSize(run.config.pages * simulation.trace.page_size)},
                          {uint64_t{run.config.pages}},
                          {uint64_t{run.config.alpha}},
                          {run.policy},
                          {run.costs.evictions},
                          {run.costs.faults},
                          {run.costs.read_faults},
                          {run.costs.pages_written},
                          {run.optimum.evictions, estimate},
                          run.ratio() ? Cell{*run.ratio(), estimate} : Cell{},
                          {run.optimum.exact},
                          {simulation.requests}});
  }
  return table;
}

bool AnyEstimate(const std::vector<RunResult>& runs) {
  return std::ranges::any_of(runs, [](const RunResult& run) { return !run.optimum.exact; });
}

// Adds a point to the series called `name`, unless that has one at this x.
void AddPoint(Chart& chart, absl::string_view name, Point point) {
  auto series = std::ranges::find_if(chart.series, [&](const Series& s) { return s.name == name; });
  if (series == chart.series.end()) {
    const auto policies = PolicyNames();
    const size_t style = std::ranges::find(policies, name) - policies.begin();
    series = chart.series.insert(series, {.name = std::string(name), .style = style});
  }
  const auto place = std::ranges::lower_bound(series->points, point.x, {}, &Point::x);
  if (place == series->points.end() || place->x != point.x) series->points.insert(place, point);
}

void AddCharts(const Simulation& simulation, size_t alpha, Section& section) {
  const std::string x_label = "Cache size k in pages";
  Chart ratios = {.title = absl::StrCat("Competitive ratio, α = ", alpha),
                  .x_label = x_label,
                  .y_label = "Evictions relative to the optimum",
                  .y_min = 1,
                  .y_max = 1};
  Chart evictions = {
      .title = absl::StrCat("Evictions, α = ", alpha), .x_label = x_label, .y_label = "Evictions"};
  for (const RunResult& run : simulation.runs) {
    if (run.config.alpha != alpha) continue;
    const auto pages = static_cast<double>(run.config.pages);
    AddPoint(evictions, "optimum", {pages, static_cast<double>(run.optimum.evictions)});
    if (run.policy == kMinPolicy) continue;
    AddPoint(evictions, run.policy, {pages, static_cast<double>(run.costs.evictions)});
    if (run.ratio()) AddPoint(ratios, run.policy, {pages, *run.ratio()});
  }
  if (!ratios.series.empty()) section.charts.push_back(std::move(ratios));
  section.charts.push_back(std::move(evictions));
}

// For example, "12.0 % fewer evictions"
std::string DescribeChange(uint64_t before, uint64_t after, absl::string_view what) {
  if (before == after) return absl::StrCat("as many ", what);
  if (before == 0) return absl::StrCat(Grouped(after), " more ", what);
  const double percent = 100 * (static_cast<double>(after) / static_cast<double>(before) - 1);
  return absl::StrFormat("%.1f %% %s %s", std::abs(percent), percent < 0 ? "fewer" : "more", what);
}

std::vector<std::string> AdviceInWords(const Advice& advice) {
  const auto size = [&](size_t position) {
    return HumanSize(advice.best[position].config.pages * advice.simulation.trace.page_size);
  };
  const Costs& budget = advice.best[advice.budget].costs;
  std::vector<std::string> notes;
  if (advice.chosen < advice.budget) {
    notes.push_back(absl::StrFormat("A cache of %s does within 1 %% as well as one of %s.",
                                    size(advice.chosen), size(advice.budget)));
  }
  if (budget.evictions == 0) {
    notes.emplace_back("The whole trace fits in the cache, so more cache would buy nothing.");
  } else if (advice.enough <= advice.budget) {
    notes.push_back(absl::StrFormat("More cache, up to %s, would buy less than 1 %%.",
                                    size(advice.best.size() - 1)));
  }
  for (size_t i = advice.budget + 1; i <= advice.enough; ++i) {
    const Costs& more = advice.best[i].costs;
    notes.push_back(
        absl::StrFormat("%s in place of %s would buy %s and %s.", size(i), size(advice.budget),
                        DescribeChange(budget.evictions, more.evictions, "evictions"),
                        DescribeChange(budget.read_faults, more.read_faults, "read faults")));
  }
  notes.emplace_back("The best alpha depends on the device: 'alphafs probe' measures it.");
  notes.emplace_back();
  notes.push_back("Mount with: -o " + advice.MountOptions(advice.chosen));
  return notes;
}

}  // namespace

Section PagingSection(const std::string& trace, const Simulation& simulation) {
  Section section = {.title = trace,
                     .summary = TraceSummary(simulation),
                     .table = RunTable(trace, simulation, simulation.runs)};
  std::set<size_t> alphas;
  for (const RunResult& run : simulation.runs) alphas.insert(run.config.alpha);
  for (const size_t alpha : alphas) AddCharts(simulation, alpha, section);
  if (AnyEstimate(simulation.runs)) {
    section.notes.emplace_back(
        "~ marks an estimate. Add the policy min or --history unbounded for the exact optimum.");
  }
  return section;
}

Section AdviceSection(const std::string& trace, const Advice& advice) {
  Section section = {.title = trace,
                     .summary = TraceSummary(advice.simulation) + "; the best policy for each size",
                     .table = RunTable(trace, advice.simulation, advice.best),
                     .notes = AdviceInWords(advice)};
  if (AnyEstimate(advice.best)) section.notes.insert(section.notes.begin(), "~ marks an estimate.");
  section.table.columns.insert(section.table.columns.end(), {{"options"}, {"recommended"}});
  for (size_t i = 0; i < advice.best.size(); ++i) {
    section.table.rows[i].push_back({advice.MountOptions(i)});
    section.table.rows[i].push_back({i == advice.chosen});
  }
  return section;
}

}  // namespace alphafs
