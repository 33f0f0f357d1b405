# For the queue server: which plans and devices each group of users may submit.
user_groups:
  root:
    allowed_plans: [null]
    forbidden_plans: [":^_"]
    allowed_devices: [null]
    forbidden_devices: [":^_:?.*"]
  primary:
    allowed_plans: [":.*"]
    allowed_devices: [":?.*:depth=2"]
