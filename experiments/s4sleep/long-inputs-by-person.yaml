extends: s4sleep/long-inputs
name: s4sleep-long-inputs-by-person
description: The same with people kept apart; in the published split most test people also train
split: {by: person, records: null, test: 0.1, validation: 0.111}
study: {compare_by: person}
