name: mpa
