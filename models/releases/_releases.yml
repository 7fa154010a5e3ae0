models:
  - name: int_releases__new
    description: The releases that this build cuts. Its hook appends them to the history in one transaction.
  - name: int_releases__verdict
    description: Fails the build if a study was refused, after the others are released.
