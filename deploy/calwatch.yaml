# The configuration that docker-compose.yml mounts. pseudonym_key comes from CALWATCH_PSEUDONYM_KEY.
timezone: UTC
kafka:
  brokers: ["kafka:19092"]
http:
  url: http://127.0.0.1:6066    # alarms link to this
redis:
  url: redis://redis:6379/0

# These two watch the simulated hospital of the demo profile. Replace them with your own.
monitors:
  - name: sepsis
    model: sepsis-48h
    owner: the sepsis committee
    threshold: 0.12
    follow_up: continuous
    treatment: {codes: [early-antibiotics]}
    outcome: {codes: [sepsis], window: 48h, until: [discharge]}
    grace: 2d
    covariates: [age]
    groups: [unit]
    features: [lactate, heart_rate, temperature]
    subgroups:
      - {name: oncology, where: {unit: oncology}}
  - name: deterioration
    model: deterioration-7d
    owner: the rapid response lead
    threshold: 0.2
    follow_up: fixed
    treatment: {codes: [rapid-response], window: 12h}
    outcome: {codes: [icu-transfer], window: 7d}
    grace: 2d
    covariates: [age]
    subgroups:
      - {name: oncology, where: {unit: oncology}}
