extends: sleep-edf-153
name: sleep-edf-39
title: Sleep-EDF Expanded, the first 20 people of the cassette study

records: [{pattern: '(?P<who>SC4[01]\d)\d', person: "{who}"}]

simulation: {layouts: {cassette: {people: 20}}}
