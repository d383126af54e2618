# The shape of config.yaml. Options and the keys of studies, pooling, reports and the simulation
# are defined beside the code that reads them; `config_schema` adds them here.
$schema: https://json-schema.org/draft/2020-12/schema
type: object
additionalProperties: false
properties:
  format_version:
    description: the version of the config's format
    type: integer
    minimum: 1
  studies:
    description: a file, a pattern such as studies/*.csv, or the long form
    type: [array, string]
    items:
      type: [string, object]
      additionalProperties: false
      properties: {}
  study_sheet:
    description: a table with a row for each study
    type: string
  models:
    description: a name for each model, with its formula and options
    type: object
    additionalProperties:
      type: [object, string]
      required: [formula]
      additionalProperties: false
      properties:
        formula:
          description: as in R
          type: string
        studies:
          description: the studies to fit it to, by name or pattern; by default all
          type: [array, string, number]
          minItems: 1
          items: {type: [string, number]}
        outcomes:
          description: the columns that take the place of {outcome}, by name or pattern
          type: [array, string]
          minItems: 1
          items: {type: [string, number]}
        filter:
          description: a condition that the rows for this model meet
          type: [string, object, "null"]
        prepare:
          description: steps that are taken for this model alone
          type: [array, object, "null"]
        minimum:
          description: a study with less than this is excluded from the model
          type: [object, integer, "null"]
          minimum: 1
          additionalProperties: false
          properties:
            rows: {type: integer, minimum: 1}
            per_group: {type: integer, minimum: 1}
        sensitivity:
          description: choices, each with named alternatives that replace some of the model's keys
          type: [object, "null"]
          additionalProperties:
            type: object
            minProperties: 1
            additionalProperties:
              type: object
              advice: "Name both the choice and its alternative, as in exclusions: {strict: {filter: age > 17}}."
              minProperties: 1
              additionalProperties: false
        modifiers:
          description: columns about the participants on which the focal effect may depend
          type: [array, string, "null"]
          items: {type: string, advice: "Put a calculation that has commas in quotes."}
  prepare:
    description: steps that are taken on every study
    type: [array, object]
  levels:
    description: the levels of each factor, the reference first; any other level is an error
    type: object
    additionalProperties:
      type: array
      minItems: 2
      items: {type: [string, number, boolean]}
  smallest_cell:
    description: a pack withholds what rests on fewer people than this
    type: integer
    minimum: 1
  comparable:
    description: columns that mean the same in every study, though their values differ
    type: [array, string]
    items: {type: [string, number]}
  defaults:
    description: options for every model that does not set its own
    type: object
    additionalProperties: false
    properties: {}
  allow_failures:
    description: end with success even if some analyses failed
    type: boolean
