// Made by `make docs` from views/payloads.py. Edit that.

export interface PointRow {
  point: string;
  role: string | null;
  verdict: string;
  reason: string | null;
  movement: string | null;
  confirmed: boolean | null;
  onset_epoch: string | null;
  last_epoch: string | null;
  d_east_mm: number | null;
  d_north_mm: number | null;
  d_height_mm: number | null;
  d_mm: number | null;
  sigma_east_mm: number | null;
  sigma_north_mm: number | null;
  sigma_height_mm: number | null;
  velocity_east_mm_per_year: number | null;
  velocity_north_mm_per_year: number | null;
  velocity_height_mm_per_year: number | null;
  velocity_sigma_east_mm_per_year: number | null;
  velocity_sigma_north_mm_per_year: number | null;
  velocity_sigma_height_mm_per_year: number | null;
  mdd_max_mm: number | null;
  level: string | null;
  east: number | null;
  north: number | null;
  height: number | null;
  noise_east_mm: number | null;
  noise_north_mm: number | null;
  noise_height_mm: number | null;
  current: boolean | null;
  rate_east_mm_per_day: number | null;
  rate_north_mm_per_day: number | null;
  rate_height_mm_per_day: number | null;
  rate_sigma_east_mm_per_day: number | null;
  rate_sigma_north_mm_per_day: number | null;
  rate_sigma_height_mm_per_day: number | null;
  accelerating: boolean | null;
  failure_time: string | null;
  failure_time_earliest: string | null;
  failure_time_latest: string | null;
  limit_time: string | null;
  limit_time_earliest: string | null;
  limit_time_latest: string | null;
  next_limit: string | null;
  final_mm: number | null;
  final_sigma_mm: number | null;
  zero_epoch: string | null;
  cumulative_east_mm: number | null;
  cumulative_north_mm: number | null;
  cumulative_height_mm: number | null;
  axis_deg: number | null;
  d_along_mm: number | null;
  d_across_mm: number | null;
  irreversible_east_mm: number | null;
  irreversible_north_mm: number | null;
  irreversible_height_mm: number | null;
}

export interface AlarmRow {
  id: string;
  epoch: string;
  point: string | null;
  kind: string | null;
  level: string | null;
  state: string | null;
  message: string | null;
  value: number | null;
  latest_value: number | null;
  unit: string | null;
  acknowledged_by: string | null;
  acknowledged_at: string | null;
  note: string | null;
  end_epoch: string | null;
}

export interface JournalRow {
  entry: number | null;
  at: string | null;
  by: string | null;
  action: string | null;
  point: string | null;
  epoch: string | null;
  time: string | null;
  text: string | null;
  event: string | null;
  undoes: number | null;
}

export interface FileRow {
  file: string | null;
  sha256: string | null;
  epoch: string | null;
  status: string | null;
  message: string | null;
}

export interface EpochRow {
  epoch: string;
  time: string | null;
  status: string | null;
  message: string | null;
  points: number | null;
  observations: number | null;
  rejected: number | null;
  dof: number | null;
  defect: number | null;
  vtpv: number | null;
  variance_factor: number | null;
  model_test_passed: boolean | null;
}

export interface PairRow {
  epoch_a: string;
  epoch_b: string;
  common_points: number | null;
  variance_ratio: number | null;
  variance_ratio_critical: number | null;
  homogeneous: boolean | null;
  variance: number | null;
  dof: number | null;
  global_statistic: number | null;
  global_critical: number | null;
  global_p: number | null;
  global_rank: number | null;
  congruent: boolean | null;
  datum_status: string | null;
  datum_points: string[] | null;
  moved_points: number | null;
  scale_ppm: number | null;
  scale_sigma_ppm: number | null;
  scale_significant: boolean | null;
  message: string | null;
}

export interface StepRow {
  epoch_a: string;
  epoch_b: string;
  step: number | null;
  points: string[] | null;
  statistic: number | null;
  critical: number | null;
  accepted: boolean | null;
}

export interface ComponentRow {
  epoch: string;
  group: string | null;
  observations: number | null;
  redundancy: number | null;
  factor: number | null;
  factor_sigma: number | null;
  iterations: number | null;
  status: string | null;
}

export interface SensorRow {
  sensor: string;
  kind: string | null;
  unit: string | null;
  verdict: string;
  level: string | null;
  current: boolean | null;
  last_time: string | null;
  value: number | null;
  change: number | null;
  irreversible: number | null;
  reason: string | null;
  confirmed: boolean | null;
  onset_time: string | null;
  east: number | null;
  north: number | null;
  height: number | null;
}

export interface DerivedRow {
  epoch: string;
  time: string | null;
  name: string;
  quantity: string;
  value: number | null;
  sigma: number | null;
  unit: string | null;
  missing: string[] | null;
  rate_per_day: number | null;
}

export interface ObservationRow {
  file: string | null;
  line: number | null;
  type: string | null;
  component: string | null;
  from: string | null;
  to: string | null;
  group: string | null;
  value: number | null;
  unit: string | null;
  sigma: number | null;
  residual: number | null;
  redundancy: number | null;
  statistic: number | null;
  outlier: boolean | null;
  used: boolean | null;
}

export interface DisplacementRow {
  point: string;
  role: string | null;
  in_datum: boolean | null;
  d_east_mm: number | null;
  d_north_mm: number | null;
  d_height_mm: number | null;
  d_mm: number | null;
  statistic: number | null;
  critical: number | null;
  significant: boolean | null;
}

export interface Detail {
  text: string;
  view: string | null;
}

export interface Status {
  version: string;
  level: string;
  headline: string;
  details: Detail[];
  run: number | null;
  published: string | null;
  checked: string | null;
}

export interface Plan {
  x: (number | null)[];
  y: (number | null)[];
  x_title: string;
  y_title: string;
  is_stretched: boolean;
  close_up: number[] | null;
  exaggeration: number;
  height_exaggeration: number;
  key_mm: number;
  height_key_mm: number;
  unplaced_note: string | null;
  shows: ("plan" | "height")[];
  ellipse_note: string | null;
  ellipses: Outline[];
}

export interface Outline {
  row: number;
  x: (number | null)[];
  y: (number | null)[];
}

export interface Line {
  name: string;
  rows: number[];
  x: (number | null)[];
  x_title: string | null;
  heights: (number | null)[];
  exaggeration: number;
}

export interface SiteOverview {
  name: string;
  software: string;
  crs: string | null;
  baseline: string | null;
  followed: number;
  epochs: number;
  last_epoch: string | null;
  last_time: string | null;
  recent_since: string | null;
  datum: string;
  basis: string;
  zeros: string;
  unapplied: string[];
  awaits_run: boolean;
  warnings: string[];
  timezone: string;
  points: PointRow[];
  alarms: AlarmRow[];
  older_alarms: number;
  on_behaviour: string[];
  journal: JournalRow[];
  files: FileRow[];
  older_files: number;
  derived: DerivedEntry[];
  latest: Frame | null;
  outlooks: string[];
  plan: Plan | null;
  sections: Line[];
  profiles: Line[];
  sensors: SensorRow[];
  placed_sensors: PlacedSensor[];
  behaviour: string[];
  fitted: string;
}

export interface PlacedSensor {
  name: string;
  x: number;
  y: number;
  mark: "sensor" | "sensor, moved" | "sensor, in doubt";
}

export interface DerivedEntry {
  name: string;
  kind: string;
  points: string[];
  latest: DerivedRow[];
}

export interface Frame {
  index: number;
  epoch: string;
  time: string | null;
  verdicts: string[];
  east: (number | null)[];
  north: (number | null)[];
  height: (number | null)[];
  x: (number | null)[];
  y: (number | null)[];
  across: (number | null)[];
}

export interface Threshold {
  level: string;
  value: number;
  label: string;
  since: string | null;
  until: string | null;
  stage: string | null;
}

export interface Curve {
  label: string;
  times: string[];
  values: (number | null)[];
  low: (number | null)[];
  high: (number | null)[];
}

export interface Mark {
  id: string;
  epoch: string;
  time: string | null;
  level: string;
  is_open: boolean;
  text: string;
}

export interface Channel {
  title: string;
  unit: string;
  group: "value" | "rate" | "condition";
  values: (number | null)[];
  sigmas: (number | null)[];
  expected: (number | null)[];
  low: (number | null)[];
  high: (number | null)[];
  thresholds: Threshold[];
  guides: Curve[];
  forecast: Curve | null;
  marks: Mark[];
}

export interface Note {
  entry: number;
  epoch: string | null;
  time: string | null;
  text: string;
}

export interface ChartData {
  name: string;
  total: number;
  epochs: string[];
  times: (string | null)[];
  channels: Channel[];
  notes: Note[];
}

export interface EpochList {
  page: number;
  pages: number;
  rows: EpochRow[];
}

export interface EpochDetail {
  epoch: EpochRow;
  components: ComponentRow[];
  observations: ObservationRow[];
  total: number;
}

export interface PairList {
  page: number;
  pages: number;
  epochs: string[];
  rows: PairRow[];
}

export interface PairDetail {
  pair: PairRow;
  reasons: string[];
  steps: StepRow[];
  displacements: DisplacementRow[];
}

export interface Snapshot {
  frames: Frame[];
  points: ChartData[];
  derived: ChartData[];
  behaviour: ChartData[];
  conditions: ChartData;
  epoch_list: EpochList;
  pair_list: PairList;
  epochs: EpochDetail[];
  pairs: PairDetail[];
}

export interface Visitor {
  name: string | null;
  may_act: boolean;
  root: string;
  has_others: boolean;
}

export interface PageStart {
  status: Status;
  site: SiteOverview | null;
  snapshot: Snapshot | null;
  visitor: Visitor | null;
}
