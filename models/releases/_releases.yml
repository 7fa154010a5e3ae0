models:
  - name: int_releases__new
    description: The releases that this build cuts. Its hook appends them to the history in one transaction.
  - name: int_releases__stored_objects
    description: Its hooks create the view of each study, and the table macros.
  - name: int_releases__verdict
    description: Fails the build if a study was refused, after the others are released.
