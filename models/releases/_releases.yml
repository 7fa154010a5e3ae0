models:
  - name: int_releases__new
    description: >-
      One row per study that this build fitted without error. Its hook appends each to the history in one transaction, unless
      it repeats the standing release or a withdrawn one.
    config: {meta: {grain: [study]}}
    columns:
      - {name: study, description: "The study's name."}
      - {name: kind, description: "The kind of study."}
      - {name: settings, description: "The study's settings with their defaults filled in, as JSON."}
      - {name: inputs_fingerprint, description: "A hash of the staged inputs."}
      - {name: input_fingerprints, description: "A hash of each staged input, by its name."}
      - {name: code_fingerprint, description: "A hash of the code that can move a figure."}
      - {name: settings_fingerprint, description: "A hash of the settings."}
      - {name: fingerprint, description: "A hash of the inputs, the settings and the code."}
      - {name: reason, description: "As in releases."}
      - {name: published_method, description: "The method whose figures are published."}
      - {name: package_version, description: "The version of intercensal that fitted the study."}
      - {name: is_withdrawn, description: "Whether it repeats a withdrawn release."}
      - name: is_repeat
        description: "Whether it repeats a withdrawn release, or the settings, warnings, areas and figures of the standing one."
      - {name: release, description: "The new release's number, or that of the release which it repeats."}
      - {name: why_held, description: "Why it is a draft, if the study has no review."}
      - {name: is_draft, description: "Whether a new release needs approval."}
      - {name: released_at, description: "When this model ran, in UTC."}

  - name: int_releases__verdict
    description: >-
      One row that holds the word current. If a study was refused, the model fails instead, after the other studies are
      released.
    config: {meta: {grain: []}}
    columns:
      - {name: verdict, description: "Always current."}
