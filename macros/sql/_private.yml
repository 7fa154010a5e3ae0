macros:
  - &private {name: text_literal, description: Private to the package., docs: {show: false}}
  - {<<: *private, name: quoted_name}
  - {<<: *private, name: exact_sum}
  - {<<: *private, name: listed}
  - {<<: *private, name: no_rows}
  - {<<: *private, name: problem_columns}
  - {<<: *private, name: of_kind}
  - {<<: *private, name: described_problems}
  - {<<: *private, name: with_stratum}
